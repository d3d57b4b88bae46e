import gzip
import pickle

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from tests import dense
from tests.written import NOTATIONS

I, X, Y, Z = np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])  # noqa: E741
#: Qubit 0 is the right factor.
H = 0.5 * np.kron(Z, I) - 0.25 * np.kron(I, Z) + 2 * np.eye(4)


@pytest.mark.parametrize(
    "text",
    [
        "0.5 ZI\n-0.25 IZ\n2 II",
        "ZI 0.5\nIZ -0.25\n2 II\n",
        "ZI: .5\nIZ = −2.5D-1\nII: 2.\n",
        "0.5 Z I\n- 0.25 I Z\n+2 I I // the constant\n",
        "0.5 * ZI\n- 0.25 * IZ\n+ 2.0 * II",
        "0.25 ZI\n-0.25 IZ\n2 II\n0.25 ZI\n",
        "(0.5+0j) [Z1] +\n(-0.25+1e-17j) [Z0] +\n(2-0j) []",
        "0.5 [Z1] + -0.25 [Z0] + 2 []",
        "  (0.5) [Z1]\n+ (-0.25) [Z0]\n+ (2) [I0]",
        "0.5*Z1 - 0.25*Z0 + 2",
        "0.5*Z1-0.25*Z0+2",
        "0.5*ZI - 0.25*IZ + 2",
        "H = 2*I + z1/2 - 1/4 z_0",
        "0.5*Z1\n- 0.25*Z0\n+ 2",
        "0.5*Z1 -\n0.25*Z0 +\n2",
        "2.0\n0.5 Z1\n-0.25 Z0\n",
        "Z1 * 0.5 - (Z0 - 8)/4",
        "0.25*(2*Z1 - Z0\n + 8)",
        "(Z1 + 2)*(Z1 + 2)/8 + 1.375 + 0.25j*X0*Y0",
        "0.5 * (Z(1) @ I(0)) + -0.25 * Z(0) + 2 * I(0)",
        "SparsePauliOp(['ZI', 'IZ', 'II'],\n   coeffs=[ 0.5 +0.j, -0.25+0.j,  2.  +0.j])",
        "op = SparsePauliOp.from_list([('ZI', .5), ('-IZ', np.float64(.25)), ('II', 2),])",
        "SparsePauliOp(['ZI', 'IZ', 'II'], coeffs=array([0.5, -0.25, 2], dtype=complex128))",
        '{"ZI": 0.5, "IZ": "-0.25", "II": [2, 0]}',
        '{"name": "toy", "num_qubits": 2, "terms": [["Z1", 0.5], ["Z0", -0.25], ["I", 2]]}',
        '["ZI", 0.5]\n["IZ", -0.25]\n["II", 2]\n',
        "sep=;\nPauli;Koeffizient\nZI;0,5;\n;;\nIZ;-0,250;\nII;2;\n",
        ",0,1\n0,ZI,(0.5+0j)\n1,IZ,(-0.25+0j)\n2,II,(2+0j)\n",
        "\tlabel\tcoeff\n0\tZI\t0.5\n1\tIZ\t-0.25\n2\tII\t2\n",
        "# label, re, im\nZI, 0.5, 0\nIZ, -0.25, 0\nII, 2, 0\n",
        "h = Z₁/2 +\n 2 - 0.25 Z₀",
        "The Hamiltonian is 2 [] +\n0.5 [Z1] +\n-0.25 [Z0]",
        "Hamiltonian: SparsePauliOp(['ZI', 'IZ', 'II'],\n coeffs=[0.5, -0.25, 2])",
        "[('Z', [1], 0.5), ('ZI', [0, 1], -0.25), ('I', [0], 2)]",
        "0.5 Z⊗I - 0.25 I ⊗ Z + 2",
        ",0\nZI,0.5\nIZ,-0.25\nII,2\n",
        'label,y,std\nZI,0.5,0.1\nIZ,-0.25,0.1\nII,"1,002.0",0.1\nII,-1000,0\n',
        "coefficient pauli\n0.5 ZI\n-0.25 IZ\n2 II\n",
        "2 qubits\nZZ model\n2026-01-31\n4 x 4 lattice\n0.5 ZI\n-0.25 IZ\n2 II\n",
    ],
)
def test_these_all_mean_the_same(load, text):
    problem = load(text)
    assert dense.distance(dense.matrix(problem.hamiltonian), H) < 1e-15
    assert (problem.initial_state, problem.unit) == (None, "")


def test_openfermion_names_its_qubits(load):
    assert load("1.0 [X0 Z1]").hamiltonian == SparsePauliOp("ZX")


@pytest.mark.parametrize("letters", ["XYZ", "YXZ", "ZXY", "ZYX", "YYI", "XZY"])
def test_factors_on_one_qubit_are_multiplied(load, letters):
    matrices = {"I": I, "X": X, "Y": Y, "Z": Z}
    product = np.linalg.multi_dot([matrices[letter] for letter in letters])
    coeff = 1j if product.imag.any() else 1
    found = load(f"{coeff} [{' '.join(letter + '0' for letter in letters)}]").hamiltonian
    assert dense.distance(dense.matrix(found), coeff * product) == 0


def test_idle_qubits_can_be_added(load):
    assert load("Z0 + X1", num_qubits=3).hamiltonian == SparsePauliOp(["IIZ", "IXI"])
    for text in ("Z3", "1 ZZ"):
        with pytest.raises(ValueError, match="num_qubits is 3"):
            load(text, num_qubits=3)


@pytest.mark.filterwarnings("ignore:line 1 is taken for a title")
@pytest.mark.parametrize("notation", ["number first", "openfermion", "csv", "json"])
def test_a_title_changes_nothing(load, notation):
    text = NOTATIONS[notation]([("ZI", -0.5), ("XX", 2.0)])
    for title in (
        *("H2O: 6-31G", "H2: 0.735 Angstrom", "LiH 1.5949", "Exercise 2.1", "1. Hamiltonian"),
        *("Table I", "XXZ Delta=0.5", "Spin-1/2 XXZ", "2024-05-01T12:30:00", "J = 1, h = 0.5"),
        *("--- H2 ---", "** XY model **", "XXZ chain", "The Hamiltonian is below"),
        *("TFIM: H = -J*ZZ - h*X", "Hamiltonian: XXZ", "Ising model, 4 sites, periodic", "n=2"),
    ):
        assert load(f"{title}\n{text}").hamiltonian == load(text).hamiltonian, title


def test_a_title_that_may_be_part_of_h_is_pointed_out(load):
    with pytest.warns(qt.QPEWarning, match="line 1 .* 'nuclear repulsion: 0.71'"):
        assert load("nuclear repulsion: 0.71\n0.5 ZI\n").hamiltonian == SparsePauliOp("ZI", 0.5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \r\n\t", "empty"),
        ("# only a remark\n", "no Pauli terms"),
        ("pauli,coefficient\n", "no Pauli terms"),
        ("QubitOperator:\n", "no Pauli terms"),
        ("[]", "no Pauli terms"),
        ("0.5\n0.25\n", "no Pauli"),
        ("0.5 ZI\n0.25 Z\n", "line 2: the labels differ in length"),
        ("0.5 ZI\n\n2 I\n", "line 3: the labels differ in length"),
        ('[["ZI", 0.5],\n["ZZZ", 1]]', "line 2: the labels differ in length"),
        ("0.5 ZI\n1 Z0\n", "line 2: 'Z0' does not go with 'ZI'"),
        ("1 XX\n0.5j ZI\n", "line 2: .* not Hermitian"),
        ("X0*Y0", "line 1: .* not Hermitian"),
        ("Z0 + 0.5i", "not Hermitian"),
        ("label,re,im\nZI,1,0.5\n", "line 2: .* not Hermitian"),
        ("nan ZI\n1 XX\n", "line 1: .* not finite"),
        ("ZI,1\nXX,inf\n", "line 2: .* not finite"),
        ('[["ZI", NaN]]', "line 1: .* not finite"),
        ("1e200 ZI", "line 1: .* limit"),
        ("0.5 ZQ\n1 XX\n", "line 1: 'ZQ' is neither"),
        ("ZQ 0.5\nXX 1\n", "line 1: 'ZQ' is neither"),
        ("half ZI\n1 XX\n", "line 1: 'half' is neither"),
        ("shift 0.5\nXX 1\n", "line 1: 'shift' is neither"),
        ("J*Z0*Z1\n+ X0\n", "line 1: 'J' is neither"),
        ("1 XX\nthe end\n", "line 2: 'the' is neither"),
        ("0.5 ZI 0.25 IZ", "line 1: '0.25' needs a . or -"),
        ("0.5 Z0 (0.25+0j) Z1", "line 1"),
        ("0.5*Z*Z", "line 1"),
        ("Z0/0", "line 1: only a number other than 0"),
        ("0.5 ZI\n-0.25", "line 2: '-0.25' has no Pauli string"),
        ("0.5 Z0\n-0.25", "line 2: '-0.25' has no Pauli string"),
        ("2\n0.5 Z0\n", "line 1: '2' has no Pauli string"),
        ("H = 0.5\n-1 Z0\n", "line 1: '0.5' has no Pauli string"),
        ("ZI 0.5\nIZ", "line 2: 'IZ' has no coefficient"),
        ("2 X1 + 0.5 Z0\nZ1 + X0", "line 2: .* has no coefficient"),
        ("ZI 0.5\nIZ - 0.25\n", "line 2: .* one term or two"),
        ("Z0 +2", "line 1: .* one term or two"),
        ("0.5 [Z1] +\n", "line 1: the sum breaks off"),
        ("0.5*(Z1 + Z0\n", "line 1: the sum breaks off"),
        ("FermionOperator:\n1.0 [0^ 1]", "line 2: .* fermionic"),
        ("ZI,0,5\n", "line 1: it is unclear which number"),
        ("label,coeff\nZI,1\nIZ,0,5\n", "line 3: .* over 2 columns"),
        ("ZI,1\nIZ,\n", "line 2: column 2 .* should hold a number"),
        (",pauli,coeff\n0,ZZ,\n1,XX,0.5\n", "line 2: column 3 .* should hold a number"),
        ("pauli,coeff,error\nZZ,,0.01\nXX,1,0.1\n", "line 2: column 2 .* should hold a number"),
        ("pauli,real,imag\nZZ,0.5,\nXX,1,1\n", "line 2: column 3 .* should hold a number"),
        ("pauli,coeff\nZZ,not set\nXX,1\n", "line 2: column 2 .* should hold a number"),
        ("pauli,coeff,note\nZQ,0.5,coupling\nXX,1,field\n", "line 2: column 1 .* Pauli string"),
        ("coeff,pauli\n1,ZI\n#NAME?,ZZ\n", "line 3: column 1 .* should hold a number"),
        ("ZI,1\nZZ,50%\n", "line 2: column 2 .* should hold a number"),
        ("ZI,1\nZZ,(0.25)\n", "line 2: column 2 .* may be negative"),
        ("pauli,qubit,coeff\nZ,0,1.0\nZ,1,0.5\n", "line 2: column 2 .* not understood"),
        ("coeff,op1,op2\n0.5,Z0,\n0.2,X0,X1\n", "line 3: column 3 .* not understood"),
        ("pauli,weight,c_i\nZZ,2,0.5\n", "line 2: column 3 .* not understood"),
        ("H = -J Z0 Z1\n - 0.5 X0\n", "line 1: 'J' is neither"),
        ("We find -1.05 +\n0.17 Z0\n", "line 1: 'We' is neither"),
        ("We find 0.2 Z1\n+ 0.17 Z0\n", "line 1: 'We' is neither"),
        ("pauli,coeff\nZI", "line 2: 'ZI' has no coefficient"),
        ("ZQ = 0.5\nXX = 0.3\n", "line 1: .* has no Pauli string"),
        ("2 lllZ\n1 XXII\n", "line 1: 'lllZ' is neither.*if this is a title"),
        ("2 identity\n1 XX\n", "line 1: 'identity' is neither"),
        ("0.5 Z x Z\n", "line 1"),
        ("1.5x10-3 Z0\n", "line 1"),
        ('{"terms": [["ZZ", 1]], "meta": {"offset": [2, 0]}}', "the key 'offset'"),
        ('{"pauli": {"0": "ZZ", "1": "XX"}, "coeff": {"1": 2, "0": 5}}', "the key '1'"),
        ('ZI,"1,234"\n', "line 1: '1,234' may mean 1.234 or 1234"),
        ("ZI;0,5\nIZ;1.234\n", "line 2: '1.234' may mean"),
        ('[["ZI", 0.5],\n["IZ"', "line 2: .* cut short"),
        ('[["ZI", 0.5],\n["IZ"]]', "line 2: expected a Pauli string and a number"),
        ('[["ZI", true]]', "line 1: expected a number"),
        ('{"ZI": 1,\n"ZI": 2}', "line 2: the key 'ZI' was given on line 1"),
        ('{"terms": [["ZI", 1]],\n"constant": 2}', "line 2: the key 'constant'"),
        ("SparsePauliOp(['X', 'Z'], coeffs=[1.+0.j])", "2 labels, but 1 coefficients"),
        (str(SparsePauliOp(["X"] * 1001)), "left out in printing"),
        ("1.0 [X900000000]", "line 1: .* limit of 4,096 qubits"),
        ("[X" + "9" * 5000 + "]", "line 1: .* limit of 4,096 qubits"),
        ("(" * 10**5 + "Z0", "line 1: parentheses"),
        ("[" * 10**5, "line 1: .* nested too deeply"),
        ("*".join(["(" + "+".join(["X0", "Z1"] * 900) + ")"] * 2), "line 1: multiplying out"),
        ("__import__('os').remove('input.dat') * Z0", "line 1: '__import__' is neither"),
        (pickle.dumps([("ZI", 0.5)]), "pickle"),
        (gzip.compress(b"0.5 ZI\n" * 99, mtime=0)[:-9], "gzip data is damaged or cut short"),
        (b"0.5 ZI\n\0\0\0", "line 2: the file is not text"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_refusal_names_the_file_the_line_and_the_cause(load, content, cause):
    with pytest.raises(qt.FormatError, match=f"input.dat: .*{cause}"):
        load(content)


def test_a_small_file_that_unpacks_past_the_limit_is_refused(load):
    with pytest.raises(qt.TooLargeError, match="more than 300 MB"):
        load(gzip.compress(b" " * 10**7) * 1000)


def test_what_is_no_file_is_refused(tmp_path):
    for path, cause in ((tmp_path, "directory"), (tmp_path / "none", "No such file")):
        with pytest.raises(qt.FormatError, match=cause):
            qt.load(path)


@pytest.mark.parametrize(
    "text", ["II\n(2+0j)\nZI\n(0.5+0j)\nXX\n(-0.25+0j)\n", "H2\n2.0\nII\n0.5\nZI\n-0.25\nXX\n"]
)
def test_labels_and_coefficients_may_take_turns_on_the_lines(load, text):
    assert load(text).hamiltonian.to_list() == [("II", 2), ("ZI", 0.5), ("XX", -0.25)]


def test_a_first_term_whose_label_passes_for_a_word_is_not_skipped_in_silence(load):
    with pytest.warns(qt.QPEWarning, match="line 1 is taken for a title"):
        load("0.5 Qq\n-1.5 ZI\n")
