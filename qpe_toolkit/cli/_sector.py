"""The options that choose a problem's sector."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from qpe_toolkit.cli._options import SECTOR, under


@dataclass(frozen=True)
class SectorOptions:
    """The arguments of `Problem.in_sector`, as they are typed."""

    electrons: Annotated[
        str | None,
        under(
            SECTOR, "The electrons, such as 4 or 3/1; for Pauli terms too.", metavar="N|ALPHA/BETA"
        ),
    ] = None
    spin: Annotated[
        int | None,
        under(SECTOR, "2S: the unpaired electrons, or twice the qubits' total spin.", metavar="N"),
    ] = None
    magnetization: Annotated[
        int | None, under(SECTOR, "2Sz, where a qubit that is 0 points up.", metavar="N")
    ] = None
    irrep: Annotated[
        str | None,
        under(SECTOR, "A molecule's symmetry, such as B1u, or its number as ISYM.", metavar="NAME"),
    ] = None
    momentum: Annotated[
        str | None,
        under(SECTOR, "The integer k of a ring, or two for a grid: 1,0 or 1,none.", metavar="K"),
    ] = None
    shape: Annotated[
        str | None, under(SECTOR, "The grid of a momentum, such as 3x4.", metavar="ROWSxCOLUMNS")
    ] = None
    symmetry: Annotated[
        list[str] | None,
        under(
            SECTOR,
            "A Pauli string with its eigenvalue, such as XXXX=-1. Give as many as you like.",
            "--symmetry",
            "--symmetries",
            metavar="STRING=SIGN",
        ),
    ] = None

    def read_electrons(self) -> tuple[int, ...] | None:
        """Return the total, or the α and β electrons."""
        if self.electrons is None:
            return None
        if not re.fullmatch(r" *[0-9]{1,4}( *[/, ] *[0-9]{1,4})? *", self.electrons):
            raise ValueError(f"--electrons takes a total or ALPHA/BETA, got {self.electrons!r}")
        counts = tuple(map(int, re.findall("[0-9]+", self.electrons)))
        if len(counts) == 2 and self.magnetization not in (None, counts[0] - counts[1]):
            raise ValueError(
                f"--electrons {self.electrons} does not have --magnetization {self.magnetization}"
            )
        return counts

    def read_sector(self, *, for_levels: bool = False) -> dict[str, Any]:
        """Return the arguments of `Problem.in_sector` for the problem that `load` gives.

        `load` takes the electrons and the spin. On a lattice it sets only S_z by that spin, which
        is all that ``--spin`` alone asks of an energy. Anywhere else it is the total spin too.
        """
        if self.shape is not None and self.momentum is None:
            raise ValueError("--shape gives the grid of a --momentum, so give that too")
        sector: dict[str, Any] = {}
        if self.magnetization is not None:
            sector["magnetization"] = self.magnetization
        if self.irrep is not None:
            sector["irrep"] = self.irrep
        if self.momentum is not None:
            sector["momentum"] = _read_momentum(self.momentum)
        if self.shape is not None:
            sector["shape"] = _read_shape(self.shape)
        if self.symmetry:
            sector["symmetries"] = _read_symmetries(self.symmetry)
        if self.spin is not None and (sector or for_levels):
            sector["spin"] = self.spin
        return sector


def _read_momentum(text: str) -> tuple[int | None, ...]:
    parts = [part.strip() for part in text.lower().split(",")]
    if not all(re.fullmatch("[+-]?[0-9]{1,6}|none", part) for part in parts):
        raise ValueError(
            "--momentum takes the integer k of the wave number 2πk/L, or two such as 1,0 or "
            f"1,none; got {text!r}"
        )
    return tuple(None if part == "none" else int(part) for part in parts)


def _read_shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(" *[0-9]{1,4} *[x,] *[0-9]{1,4} *", text):
        raise ValueError(f"--shape takes rows and columns, such as 3x4, got {text!r}")
    return tuple(map(int, re.findall("[0-9]+", text)))


def _read_symmetries(texts: list[str]) -> list[tuple[str, int]]:
    symmetries = []
    for text in ",".join(texts).split(","):
        found = re.fullmatch(" *([IXYZ]+) *= *([+-]?1) *", text)
        if found is None:
            raise ValueError(
                f"--symmetry takes a Pauli string with 1 or -1, such as XXXX=-1, got {text!r}"
            )
        symmetries.append((found[1], int(found[2])))
    return symmetries
