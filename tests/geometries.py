"""One molecule in every format of geometry, and a way to compare geometries."""

import numpy as np

from qpe_toolkit.formats.geometry._geometry import choose_setting
from qpe_toolkit.formats.geometry._reader import read_atoms

BOHR = 0.52917721092
#: Hydrogen peroxide's cation, with O–O 1.45 Å, O–H 0.97 Å, angles of 100° and a dihedral of 115°.
ELEMENTS = ["O", "O", "H", "H"]
_ALONG, _ACROSS = 0.97 * np.cos(np.radians(100)), 0.97 * np.sin(np.radians(100))
_TURN = np.radians(115)
POSITIONS = np.array(
    [
        [0, 0, 0],
        [0, 0, 1.45],
        [_ACROSS, 0, _ALONG],
        [_ACROSS * np.cos(_TURN), _ACROSS * np.sin(_TURN), 1.45 - _ALONG],
    ]
) + np.array([0.1, 0.2, 0.3])


def rows(template="{e} {x:.8f} {y:.8f} {z:.8f}", scale=1.0):
    places = zip(ELEMENTS, (8, 8, 1, 1), POSITIONS / scale, strict=True)
    return "\n".join(template.format(e=e, n=n, x=x, y=y, z=z) for e, n, (x, y, z) in places)


ZMATRIX = "O\nO 1 1.45\nH 1 0.97 2 100\nH 2 0.97 1 100 3 115"
SYMBOLIC = "O\nO 1 roo\nH 1 roh 2 ang\nH 2 roh 1 ang 3 dih"
EXTENDED = 'Properties=species:S:1:Z:I:1:pos:R:3 charge=1 multiplicity=2 pbc="F F F"'
#: Each states the charge 1 and the multiplicity 2.
CATIONS = {
    "bare": f"1 2\nunits bohr\n{rows(scale=BOHR)}\n",
    "zmatrix": f"1 2\n{ZMATRIX}\n",
    "extended": f"4\n{EXTENDED}\n{rows('{e} {n} {x:.8f} {y:.8f} {z:.8f}')}\n",
    "gaussian": f"%mem=1GB\n#p hf/sto-3g units=bohr\n\nperoxide\n\n1 2\n{rows(scale=BOHR)}\n\n",
    "gaussian zmatrix": (
        f"# hf/sto-3g\n\nperoxide\n\n1 2\n{SYMBOLIC}\n\n"
        "roo 1.45\nroh 0.97\nang 100.0\ndih 115.0\n\n"
    ),
    "orca": f"! HF STO-3G Bohrs\n%scf maxiter 50 end\n* xyz 1 2\n{rows(scale=BOHR)}\n*\n",
    "orca internal": (
        "! HF\n*int 1 2\nO 0 0 0 0 0 0\nO 1 0 0 1.45 0 0\nH 1 2 0 0.97 100 0\n"
        "H 2 1 3 0.97 100 115\n*\n"
    ),
    "psi4": (
        f"memory 1 gb\nmolecule ion {{\n1 2\n{SYMBOLIC}\nroo = 1.45\nroh = 0.97\nang = 100\n"
        "dih = 115\nsymmetry c1\n}\nenergy('scf')\n"
    ),
    "gamess": (
        " $CONTRL SCFTYP=ROHF ICHARG=1 MULT=2 UNITS=BOHR $END\n $DATA\nperoxide\nC1\n"
        f"{rows('{e} {n}.0 {x:.8f} {y:.8f} {z:.8f}', BOHR)}\n $END\n"
    ),
}


def read(atoms, **arguments):
    """Return the elements, the positions in ångström, the charge and the spin."""
    geometry = read_atoms(atoms)
    charge, spin, unit = (
        choose_setting(geometry, name, arguments.get(name)) for name in ("charge", "spin", "unit")
    )
    names = [
        atom.species.element if atom.species.kind == "atom" else f"({atom.species.element})"
        for atom in geometry.atoms
    ]
    positions = np.array([atom.position for atom in geometry.atoms])
    return names, positions * (BOHR if unit == "bohr" else 1), charge, spin


def shape(positions):
    """Return what no rigid motion changes: all distances, and the handedness."""
    positions = np.asarray(positions, dtype=float)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2).ravel()
    volume = np.linalg.det(positions[1:4] - positions[0]) if len(positions) > 3 else 0
    return np.append(distances, volume)
