"""Geometries in every format, against positions worked out by hand."""

import numpy as np
import pytest
from pyscf import gto

import qpe_toolkit as qt
from tests.geometries import (
    BOHR,
    CATIONS,
    ELEMENTS,
    POSITIONS,
    SYMBOLIC,
    ZMATRIX,
    read,
    rows,
    shape,
)

ROWS = rows()
VALUES = "roo=1.45\nroh=0.97\nang=100\ndih=115"
GAUSSIAN = "#p hf/sto-3g {}\n\ntitle\n\n0 1\n{}\n\n"
GAMESS = " $CONTRL {} $END\n $DATA\ntitle\n{}\n $END\n"
H2, LIH = "H 0 0 0\nH 0 0 0.74", "Li 0 0 0\nH 0 0 1.6"


def assert_peroxide(text, charge=0, spin=0):
    elements, positions, *state = read(text)
    assert (elements, state) == (ELEMENTS, [charge, spin])
    assert shape(positions) == pytest.approx(shape(POSITIONS), abs=1e-6)


@pytest.mark.parametrize("name", CATIONS)
@pytest.mark.parametrize(
    "save",
    [
        str,
        str.upper,
        str.lower,
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("\n", "  \n\t"),
        lambda text: text.replace(" ", "\t"),
        lambda text: "# a comment\n\n" + text.rstrip(),
    ],
)
def test_each_format_gives_the_molecule_with_its_charge_and_spin(saved, name, save):
    assert_peroxide(save(CATIONS[name]), 1, 1)
    assert_peroxide(saved(save(CATIONS[name])), 1, 1)


@pytest.mark.parametrize(
    "text",
    [
        ZMATRIX,
        ZMATRIX.replace("\n", "; "),
        ZMATRIX.replace(" ", ","),
        ZMATRIX.replace(".", ","),
        ZMATRIX.replace("O", "8").replace("H", "1"),
        f"H2O2\n{ZMATRIX}",
        f"{SYMBOLIC}\nVariables:\n{VALUES}",
        f"{VALUES}\n{SYMBOLIC}",
        "O1\nO2 O1 1.45\nH1 O1 0.97 O2 100\nH2 O2 0.97 O1 100 H1 -d\nd = -230/2",
        "O\nO 1 1.45\nX 1 1 2 90\nH 1 0.97 2 100 3 0\nH 2 0.97 1 100 3 115 0",
        f"4\n\n{ROWS}",
        f"4\n7\n{ROWS}",
        f"a title\nand another\n{ROWS}",
        f"H2O2 1.45\n{ROWS}",
        ROWS.replace("\n", ", "),
        ROWS.replace("\n", ";").replace(" ", ","),
        rows("{e} ({x}, {y}, {z})"),
        rows("{e}(Iso=18) {x} {y} {z} # a comment"),
        rows("{e}@2 {x} {y} {z} {e}W"),
        rows("{e} {n}.0 {x} {y} {z}"),
        rows("{e} {x} {y} {z} 0.01 -0.02 0.0"),
        rows("{e} {x}*2/2 {y} ({z})"),
        rows('"{e}","{x}","{y}","{z}"').replace(".", ","),
        "element,number,z,y,x\n" + rows("{e},{n},{z},{y},{x}"),
        f"4\ngdb 7\t157.7\t157.7\t0.\n{rows('{e} {x:.8f}*^0 {y} {z} 0.25')}\n"
        "1341.307\t1341.3284\t1341.365\t1562.67\nOO\tOO\nInChI=1S/H2O2/c1-2/h1-2H\n",
        GAUSSIAN.format("", rows("{e} -1 {x} {y} {z}")),
        GAUSSIAN.format("", rows("{e}-OH--0.4(Fragment=1, Iso=2) {x} {y} {z}")),
        GAUSSIAN.format("", ROWS).replace("title", "12"),
        GAUSSIAN.format("", ROWS).replace("0 1\n", "0,1 0,2 0,2\n"),
        GAUSSIAN.format("geom=connectivity", ROWS + "\n\n1 2 1.0 3 1.0\n2 4 1.0\n3\n4"),
        GAUSSIAN.format("opt=modredundant", f"{SYMBOLIC}\n\n{VALUES}\n\nD 3 1 2 4 F"),
        GAUSSIAN.format("gen", ROWS + "\n\nO H 0\n6-31G(d)\n****"),
        GAUSSIAN.format("", ROWS) + "--Link1--\n# mp2/sto-3g geom=allcheck\n",
        GAUSSIAN.format(
            "", "O\nO 1 B1\nH 1 B2 2 A1\nH 2 B2 1 A1 3 D1 0\n\nB1 1.45\nB2 .97\nA1 100.\nD1 115."
        ),
        GAUSSIAN.format(
            "\n Units=(Ang, Rad)", ZMATRIX.replace("100", "1.74532925").replace("115", "2.00712864")
        ),
        GAUSSIAN.format("", ROWS.rsplit("\n", 1)[0] + "\nH 2 0.97 1 100 3 115"),
        f"* gzmt 0 1\n{ZMATRIX}\n*",
        "*xyz 0 1\n" + rows("{e}(1) {x}$ {y} {z} M = 2.0") + " *",
        f"%coords\nCTyp xyz\nCharge 0 # neutral\nMult 1\nUnits Bohrs\ncoords\n"
        f"{rows(scale=BOHR)}\nend\nend",
        f"molecule {{\n0 1\n--\n0 2\n{ROWS.replace('H', '--;0 2;H', 1)}\nno_com\n}}",
        GAMESS.format("COORD=ZMT", f"CN 2\n\n{SYMBOLIC}\n\n{VALUES}"),
        GAMESS.format("COORD=CART", "CN 2\n\n" + rows("ATOM {n} {x} {y} {z}")),
        list(zip(ELEMENTS, POSITIONS, strict=True)),
        [[element, *position] for element, position in zip(ELEMENTS, POSITIONS, strict=True)],
        np.column_stack([[8, 8, 1, 1], POSITIONS]),
        ROWS.split("\n"),
    ],
)
def test_other_ways_to_write_the_molecule(text):
    assert_peroxide(text)


def test_a_zmatrix_has_the_frame_of_pyscf():
    text = ZMATRIX + "\nC 4 1.1 2 109 1 -60\nN 5 1.2 4 180 2 0\nF 1 1.4 2 95 4 33"
    expected = [position for _, position in gto.format_atom(text, unit=1)]
    assert read(text)[1] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("text", "elements", "heights"),
    [
        ("He(Iso=3) 0 0 2.5\n" + H2, ["He", "H", "H"], [2.5, 0, 0.74]),
        ("Be 0 0 0; H 0 0 1.3; H 0 0 -1.3", ["Be", "H", "H"], [0, 1.3, -1.3]),
        ("Be 0 0 0, H 0 0 1.3, H 0 0 -1.3", ["Be", "H", "H"], [0, 1.3, -1.3]),
        ("Li 3.0 0 0 0\nH 1.0 0 0 1.6", ["Li", "H"], [0, 1.6]),
        ("Li,0,0,0,0.3\nH,0,0,1.6,-0.3", ["Li", "H"], [0, 1.6]),
        ("H 0 0 0; H 0 0 1,4", ["H", "H"], [0, 1.4]),
        ("units bohr\nH 0 0 0\nH 0 0 1.4", ["H", "H"], [0, 1.4 * BOHR]),
        ("2\nunits bohr\nH 0 0 0\nH 0 0 1.4", ["H", "H"], [0, 1.4 * BOHR]),
        ("#p hf/sto-3g units=bohr\nH 0 0 0\nH 0 0 1.4", ["H", "H"], [0, 1.4 * BOHR]),
        ("H2\n" + H2, ["H", "H"], [0, 0.74]),
        ("He", ["He"], [0]),
        ("H 0 0 0; # He 0 0 9; D 0 0 1", ["H", "H"], [0, 1]),
        *(
            (f"He 0 0 0\n{ghost} 0 0 1", ["He", "(He)"], [0, 1])
            for ghost in ("ghost-He", "X-He", "@He", "Gh(He)", "He-Bq", "He:")
        ),
    ],
)
def test_atoms_on_a_line(saved, text, elements, heights):
    for source in text, saved(text):
        found, positions, _, _ = read(source)
        assert found == elements
        assert positions == pytest.approx(np.outer(heights, [0, 0, 1]))


@pytest.mark.parametrize(
    ("group", "position", "images"),
    [
        ("CNV 2", "0.75 0 0.5", [[0.75, 0, 0.5], [-0.75, 0, 0.5]]),
        ("DNH 4", "0 0 0.37", [[0, 0, 0.37], [0, 0, -0.37]]),
        ("CS", "1 2 3", [[1, 2, 3], [1, 2, -3]]),
        ("TD", "1 1 1", [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]),
        ("DND 2", "1 1 2", [[1, 1, 2], [-1, -1, 2], [1, -1, -2], [-1, 1, -2]]),
        ("CNV 3", "2 0 1", [[2, 0, 1], [-1, 3**0.5, 1], [-1, -(3**0.5), 1]]),
    ],
)
def test_gamess_lists_only_the_atoms_that_are_unique(group, position, images):
    elements, positions, _, _ = read(GAMESS.format("", f"{group}\n\nC 6 0 0 0\nH 1 {position}"))
    assert elements == ["C"] + ["H"] * len(images)
    assert sorted(positions[1:].round(9).tolist()) == sorted(np.round(images, 9).tolist())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("H 0 0 0; H 0 0 print('X')or(0.74)", "line 1: .* is not a number"),
        ("H; H 1 print('X')or(0.74)", "line 1: .* is not a number"),
        ("H 0 0 0; H 0 0 9**9**9", "is not a number"),
        ("H 0 0 0; H 0 0 1e999", "not finite"),
        ("Hx 0 0 2.5\n" + H2, "line 1: there is no element 'Hx'"),
        ("He 0 O 2.5\n" + H2, "line 1: expected an element and three"),
        ("He 0 0 2..5\n" + H2, "line 1: "),
        ("He 0 2.5\n" + H2, "line 1: "),
        ("He\n" + H2, "line 1: "),
        ("0 0 2.5\n" + H2, "line 1: "),
        ("He(Znuc=3) 0 0 2.5\n" + H2, "line 1: there is no element"),
        ("O 3\n" + H2, "line 1: "),
        (H2 + "\nend", "line 3: "),
        (H2 + " bohr", "line 2: column 5, 'bohr'"),
        ("H 0 0 0, H 0 0", "line 1: column 5"),
        ("H,0,0,0\nH,0,0,1,4", "line 2: .*nothing declares"),
        ("H,0,0,0,0.1\nH,0,,0.74,0.1", "line 2: "),
        ("Li 0 0.0 0.0 0.0\nH -1 0.0 0.0 1.6", "nothing declares"),
        ("Li 0 0 0 0\nH -1 0 0 1.6", "nothing declares"),
        (rows("{e} 0 {x} {y} {z}"), "nothing declares"),
        (rows("{e} {x} 1 {y} 1 {z} 1"), "nothing declares"),
        ("O 15.999 0.0 0.0 0.1\nH 1.008 0.0 0.7 0.5\nH 1.008 0.0 -0.7 0.5", "nothing declares"),
        ("1 8 0 0.0 0.0 0.1\n2 1 0 0.0 0.7 0.5", "nothing declares"),
        ("O\nH 1 r", "line 2: 'r' is not a number, and no line"),
        ("O\nH 2 1", "line "),
        ("O\nH 1 1\nH 1 1 1 100", "line 3: an earlier atom is named twice"),
        ("O\nH 1 -1", "line 2: a distance must be positive"),
        (ZMATRIX + " 1", "line 4: "),
        (ZMATRIX.removesuffix(" 3 115"), "line 4: the dihedral is missing"),
        (ZMATRIX + "\nr = 1", "line 5: "),
        ("units nm\n" + H2, "line 1: the unit must be"),
        ("units bohr\n" + H2 + "\nunits angstrom", "line 4: .* but in line 1"),
        (f"1\n\n{H2}", "announces 1 atoms, but there are 2"),
        (f"2\n\n{H2}\na remark\nHe 0 0 2", "line 6: line 1 announces fewer"),
        (f"2\n\n{H2}\nVEC1 5 0 0", "line 5: a translation vector"),
        (f"2\nProperties=species:S:1:pos:R:3:q:R:1\n{H2}", "line 3: line 2 declares 5 columns"),
        (f"2\nProperties=species:S:1:pos:R\n{H2}", "line 2: Properties must"),
        (GAUSSIAN.format("", H2 + "\nTv 3 0 0"), "line 8: a translation vector"),
        (GAUSSIAN.format("", H2 + " L"), "line 7: "),
        (GAUSSIAN.format("gen", H2 + "\n\nHe 0 0 2"), "line 9: a blank line"),
        (GAUSSIAN.format("", "H\nH 1 B1\n\nB1 0.7 10 0.1"), "line 9: "),
        (GAUSSIAN.format("unts=bohr", H2), "line 1: the route's unit"),
        (GAUSSIAN.format("geom=check", ""), "line 1: the geometry is in a checkpoint"),
        (GAUSSIAN.format("", H2) + "--Link1--\n" + GAUSSIAN.format("", LIH), "line 9: a second"),
        ("* xyzfile 0 1 other.xyz", "line 1: the atoms are in another file"),
        (f"* xyz 0 1\n{H2}", "line 1: this block has no closing"),
        (f'* xyz 0 1\n{H2} newgto "def2-svp" end\n*', "line 3: "),
        (f"* xyz 0 1\n{H2}\nQ 0.5 0 0 3\n*", "line 4: "),
        (f"* xyz 0 1\n{H2}\n*\nHe 0 0 2", "line 5: an atom stands outside"),
        (f"molecule h2 {{\n{H2}\n}}\nh2.set_molecular_charge(1)", "line 5: the program changes"),
        ("molecule {\npubchem:benzene\n}", "line 2: "),
        (f"molecule {{\n{H2}\ncharge = 1\n}}", "line 4: the charge and the multiplicity"),
        (GAMESS.format("ICHRG=1", "C1\nH 1 0 0 0"), "line 1: the key 'ICHRG'"),
        (GAMESS.format("COORD=HINT", "C1\nH 1 0 0 0"), "line 1: COORD must be"),
        (GAMESS.format("", "C1\nH 1 0 0 0\nSTO 3"), "line 6: expected a name"),
    ],
)
def test_what_is_not_understood_is_refused_by_its_line(capsys, saved, text, cause):
    for source in text, saved(text):
        with pytest.raises(qt.FormatError, match=cause):
            qt.molecule(source, "sto-3g")
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "arguments", "message", "state"),
    [
        (f"2\n2 1\n{LIH}", {}, "line 2: the title may give the charge 2", (0, 0)),
        (f'2\ncharge="2"\n{LIH}', {}, "the title says charge 2, so charge=2 is used", (2, 0)),
        (f'2\n{{"charge": -1, "energy": 1}}\n{LIH}', {}, "says charge -1", (-1, 0)),
        (f"2\nthe triplet state\n{LIH}", {}, "the title says triplet", (0, 0)),
        (f"2\nspin=2\n{LIH}", {}, "the title says spin 2, but spin=0", (0, 0)),
        (f"# in bohr\n{LIH}", {}, "line 1: the remark names bohr", (0, 0)),
        (f"0 3\n{LIH}", {"spin": 0}, "line 1: the input states the multiplicity 3", (0, 0)),
        (f"0 1\n{LIH}", {"charge": 2}, "line 1: the input states the charge 0", (2, 0)),
        (GAUSSIAN.format("", LIH), {"unit": "bohr"}, "Gaussian would take", (0, 0)),
        (GAUSSIAN.format("scrf=(pcm)", LIH), {}, "scrf changes the Hamiltonian", (0, 0)),
        (f'2\nLattice="5 0 0 0 5 0 0 0 5"\n{LIH}', {}, "the cell is periodic", (0, 0)),
        ("Li 0.1 0 0 17.2\nH 0.2 0 1.6 31.1", {}, "nothing declares the further", (0, 0)),
    ],
)
def test_a_doubt_or_a_contradiction_is_named(text, arguments, message, state):
    with pytest.warns(qt.QPEWarning, match=message):
        assert read(text, **arguments)[2:] == state


def test_arguments_that_agree_are_quiet_and_another_unit_is_refused():
    assert read(f'2\ncharge="2" mult=3\n{LIH}', charge=2, spin=2)[2:] == (2, 2)
    with pytest.raises(qt.FormatError, match="line 2: the input states the unit bohr"):
        read(CATIONS["bare"], unit="angstrom")


def test_the_spins_of_fragments_are_parallel():
    assert read("molecule {\n1 2\nHe 0 0 0\n--\n0 2\nH 0 0 3\n}")[2:] == (1, 2)


@pytest.mark.parametrize("name", CATIONS)
def test_a_geometry_is_recognised_without_a_basis(load, name):
    with pytest.raises(qt.FormatError, match="needs a basis"):
        load(CATIONS[name])


@pytest.mark.parametrize(
    "atoms", [[("H", (0, 0))], [("H", (0, 0, 0), 1)], [("H", (0, 0, "1 2"))], [("H", (0, 0, 1j))]]
)
def test_a_list_holds_three_real_coordinates(atoms):
    with pytest.raises(ValueError, match="atom 1 must be"):
        read(atoms)


def test_another_container_is_refused_by_its_type():
    with pytest.raises(TypeError, match="got dict"):
        read({"H": (0, 0, 0)})


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (f"4\nCSD_code = ABCDEF | q = 2 | S = 0 | MND = 0\n{ROWS}", "charge=2"),
        *((f"4\n{title}\n{ROWS}", "spin=2") for title in ("q = 0 | S = 1", "q=0 m=3", "uhf=2")),
        *((f"4\n{title}\n{ROWS}", "spin=2") for title in ("H2O2 0 3", "total_spin=2")),
        *((f"4\n{title}\n{ROWS}", "unit='bohr'") for title in ("in a.u.", "Coordinates (a.u.)")),
        (f"4 au\n\n{ROWS}", "unit='bohr'"),
        (f"4\n\n{ROWS}\n0 3", "spin=2"),
        ("Mg2+ 0 0 0; Cl- 0 0 2", "charge=1"),
        (GAUSSIAN.format("", ROWS) + "--Link1--\n# hf geom=check\n\ntriplet\n\n0 3\n", "spin=2"),
    ],
)
def test_a_hint_at_another_molecule_is_named(text, meaning):
    with pytest.warns(qt.QPEWarning, match=f"that line means {meaning}"):
        read(text)


@pytest.mark.parametrize("title", ["E = -150.1 a.u.", "Au 3 atoms", "q = 0 | S = 0", "frame 1 2"])
def test_an_ordinary_title_is_quiet(title):
    assert read(f"4\n{title}\n{ROWS}")[2:] == (0, 0)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("O\nH 1 0.96\nH 1 0.96", 3),
        ("O\nH 1 0.96\nH 1 0.96 2", 3),
        ("O\nO 1 1.45\nH 1 0.97 2 100\nH 2 0.97 1 100 3", 4),
        ("O\nO 1 1.45\nH 1 0.97 2 100\nH 2 0.97 1 100 3 115 1", 4),
    ],
)
def test_a_row_of_a_z_matrix_with_a_value_too_many_or_too_few_is_refused(text, line):
    with pytest.raises(qt.FormatError, match=f"line {line}: expected an element"):
        read(text)


@pytest.mark.parametrize(
    "second",
    ["H", "H 1", "H 0.96", "H 2 0.96", "H l 0.96", "H 10.96", "H 1 0.96 2", "H 1 0 .96", "1 0.96"],
)
@pytest.mark.parametrize("above", ["", "water\n", "0 1\n"])
def test_a_damaged_second_row_of_a_z_matrix_is_refused_by_its_line(above, second):
    line = 2 + above.count("\n")
    with pytest.raises(qt.FormatError, match=f"line {line}: .*got '{second}'"):
        read(f"{above}O\n{second}\nH 1 0.96 2 104.5")


@pytest.mark.parametrize(
    ("text", "line"),
    [("H\nH 1", 2), ("H\nH", 2), ("Li\nH 2 1.6", 2), ("H2\nH\nH 0.74", 3)],
)
def test_a_damaged_second_row_of_a_diatomic_is_refused_by_its_line(text, line):
    with pytest.raises(qt.FormatError, match=f"line {line}: "):
        read(text)


def test_a_formula_above_coordinates_that_resemble_a_z_matrix_is_a_title():
    _, positions, *_ = read("H2\nH 0.5 0 0 0.25\nH 1 0 2 -0.25")
    assert positions.tolist() == [[0.5, 0, 0], [1, 0, 2]]
