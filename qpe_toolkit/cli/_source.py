"""The options that say which problem a command works on, and how its file is read."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import qpe_toolkit as qt
from qpe_toolkit.cli._options import MOLECULE, PROBLEM, under
from qpe_toolkit.cli._sector import SectorOptions

FORMATS = "an FCIDUMP, a geometry, a Pauli sum, a matrix or a saved problem"
InitialState = Annotated[
    str | None,
    under(
        PROBLEM,
        "The initial state: a label such as 0101, with qubit 0 last; OpenQASM; or .npy.",
        metavar="LABEL|FILE",
    ),
]


@dataclass(frozen=True)
class Loading(SectorOptions):
    """The sector, and the arguments of `load`."""

    basis: Annotated[
        str | None, under(MOLECULE, "The basis set for a geometry, such as sto-3g.", metavar="NAME")
    ] = None
    ecp: Annotated[
        str | None,
        under(MOLECULE, "Core potentials in place of the basis set's own.", metavar="NAME"),
    ] = None
    unit: Annotated[
        str | None,
        under(MOLECULE, "That of a geometry which states none.", metavar="angstrom|bohr"),
    ] = None
    charge: Annotated[int | None, under(PROBLEM, "The net charge of a geometry.", metavar="N")] = (
        None
    )
    occupation: Annotated[
        str | None,
        under(PROBLEM, "The occupied orbitals, such as 1-3,5 or 1,2/1.", metavar="ALPHA/BETA"),
    ] = None
    frozen_core: Annotated[
        int, under(MOLECULE, "Keep the N lowest orbitals filled, with no qubits.", metavar="N")
    ] = 0
    active_space: Annotated[
        tuple[int, int] | None,
        under(MOLECULE, "Give qubits to these alone.", metavar="ELECTRONS ORBITALS"),
    ] = None
    active_orbitals: Annotated[
        str | None, under(MOLECULE, "Give qubits to these alone, such as 3-6,9.", metavar="LIST")
    ] = None
    cutoff: Annotated[float, under(MOLECULE, "Drop a molecule's terms up to this size.")] = 1e-8
    num_qubits: Annotated[
        int | None, under(PROBLEM, "For terms such as Z1 that never name the last qubit.")
    ] = None
    mapping: Annotated[
        str | None,
        under(
            PROBLEM,
            "jordan_wigner, bravyi_kitaev or parity: that of Pauli terms, or for a molecule.",
            metavar="NAME",
        ),
    ] = None
    spin_orbitals: Annotated[
        bool | None,
        under(MOLECULE, "What an FCIDUMP's NORB counts.", "--spin-orbitals/--spatial-orbitals"),
    ] = None
    permutation_symmetry: Annotated[
        int | None, under(MOLECULE, "That of an FCIDUMP's two-electron integrals.", metavar="4|8")
    ] = None

    def options(self) -> dict[str, Any]:
        """Return the arguments of `load` by name."""
        occupation = active = None
        if self.occupation is not None:
            alpha, slash, beta = self.occupation.partition("/")
            if not slash:
                beta = alpha
            occupation = [
                _read_orbitals("--occupation", alpha),
                _read_orbitals("--occupation", beta),
            ]
        if self.active_orbitals is not None:
            active = _read_orbitals("--active-orbitals", self.active_orbitals)
        counts = self.read_electrons()
        geometry = ("basis", "ecp", "unit", "charge")
        same = ("spin", "frozen_core", "active_space", "cutoff", "num_qubits")
        dialect = ("spin_orbitals", "permutation_symmetry")
        given = {name: getattr(self, name) for name in geometry + same + dialect}
        if self.mapping is not None:
            given["mapping"] = self.mapping
        return {**given, "occupation": occupation, "active_orbitals": active, "electrons": counts}


@dataclass(frozen=True)
class StatelessSource(Loading):
    """Which problem."""

    file: Annotated[Path | None, Argument(metavar="FILE", help=f"Holds {FORMATS}.")] = None
    example: Annotated[
        str | None, under(PROBLEM, "h2, h4, lih or h2o, in place of FILE.", metavar="NAME")
    ] = None

    def read(self, *, for_levels: bool = False) -> "qt.Problem":
        """Return the problem in its sector."""
        from qpe_toolkit.workflows._sector_loading import load_in_sector

        if (self.file is None) == (self.example is None):
            raise ValueError("give either a FILE or --example NAME")
        options = self.options()
        sector = self.read_sector(for_levels=for_levels)
        if self.file is None:
            return load_in_sector(partial(qt.example, str(self.example)), options, sector)
        with self.name_file(ValueError):
            return load_in_sector(partial(qt.load, self.file), options, sector)

    @contextlib.contextmanager
    def name_file(self, kind: type[ValueError]) -> Iterator[None]:
        """Put the file's name before a refusal of this ``kind``, unless it is there already."""
        try:
            yield
        except kind as error:
            if self.file is None or isinstance(error, qt.FormatError):
                raise
            raise kind(f"{self.file}: {error}") from None


@dataclass(frozen=True)
class Source(StatelessSource):
    """Which problem, and its initial state."""

    state: InitialState = None
    determinants: Annotated[
        int | None, under(PROBLEM, "Start from so many determinants of a selected CI.", metavar="N")
    ] = None
    level: Annotated[
        int | None,
        under(
            PROBLEM, "Start from this state of the problem's spin; 0 is the lowest.", metavar="K"
        ),
    ] = None

    @contextlib.contextmanager
    def problem(self) -> Iterator["qt.Problem"]:
        """Give the problem with its state. A refusal that the file has a part in names the file."""
        trial = {}
        if self.determinants is not None:
            trial["determinants"] = self.determinants
        if self.level is not None:
            trial["level"] = self.level
        if trial and self.state is not None:
            raise ValueError("--determinants and --level choose the state, so give no --state")
        problem = self.read()
        if trial or self.state is not None:
            with self.name_file(ValueError):
                state = qt.trial_state(problem, **trial) if trial else self.state
                problem = qt.Problem(problem, state, problem.unit, name=problem.name)
        with self.name_file(qt.TooLargeError):
            yield problem


def _read_orbitals(option: str, text: str) -> list[int]:
    orbitals: list[int] = []
    for part in text.replace(",", " ").split():
        found = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        run = range(0)
        if found is not None:
            first = int(found[1])
            last = first if found[2] is None else int(found[2])
            run = range(first, last + 1)
        if not run:
            raise ValueError(f"{option} takes orbitals such as 1-3,5, got {part!r}")
        orbitals += run
    return orbitals
