"""A Hamiltonian that is ready to be rounded, and the tables that rounding gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from qpe_toolkit._checks import require_integer, require_positive, require_real
from qpe_toolkit._listings import Listing
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.gates.tables._alias import MOST_BITS, AliasTable, Group, count_units
from qpe_toolkit.gates.tables._writer import Writer
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.storage._converter import store_kinds

#: What is smaller than this share of the 1-norm is rounding, and gets no entry whatever the
#: threshold.
NEGLIGIBLE = 1e-14
#: The arithmetic that makes the tables is taken to err by this share of the 1-norm and the offset.
ROUNDING = 1e-13


class Bits(NamedTuple):
    """The bits of the coins of alias sampling, and those of an angle's full turn."""

    coefficients: int
    angles: int


class Wires(NamedTuple):
    """The qubits that SELECT acts on.

    Attributes:
        control: Its control, if it has one.
        system: The system.
        item: The fields of the item that PREPARE has sampled, without its sign.
        further: The `Tables.further_index_qubits`.
        gradient: The phase gradient.
    """

    control: int | None
    system: Sequence[int]
    item: list[list[int]]
    further: Sequence[int]
    gradient: Sequence[int]


@dataclass(frozen=True, eq=False)
class Tables(ABC):
    """All the numbers that a circuit holds. A plan stores them, and so never factorises again.

    The circuit's block is Σ w U / λ, over items with a signed weight w and a reflection U.

    Attributes:
        num_qubits: The qubits of the system.
        normalization: λ.
        offset: What must be added to λ times the block, to give the encoded Hamiltonian.
        counts: Each item's weight, in units of which λ has `count_units`.
        coefficient_bits: The width of the coin.
        threshold: Up to which size a part of H was dropped.
        shifted: Whether the tables stand for H only within its sector, through a symmetry shift.
        error: A bound on the norm of the encoded Hamiltonian minus H, within that sector.
    """

    #: What users call the factorisation.
    factorization: ClassVar[str]

    num_qubits: int
    normalization: float
    offset: float
    counts: np.ndarray
    coefficient_bits: int
    threshold: float
    shifted: bool
    error: float

    def __post_init__(self) -> None:
        require_positive("normalization", self.normalization)
        require_real("offset", self.offset)
        require_integer("coefficient_bits", self.coefficient_bits, most=MOST_BITS)
        require_counts(self.counts, self.coefficient_bits)

    @property
    def weights(self) -> np.ndarray:
        """Each item's w."""
        return self.normalization * (self.counts / np.abs(self.counts).sum())

    @property
    def further_index_qubits(self) -> int:
        """The qubits beyond those of PREPARE's sampling that SELECT needs in 0, and may change."""
        return 0

    @property
    def gradient_bits(self) -> int:
        """The width of the phase gradient that SELECT needs."""
        return 0

    @cached_property
    def sampler(self) -> AliasTable:
        """The table from which PREPARE samples an item. Its last field is the sign."""
        fields, widths = self.list_fields()
        group = Group(self.counts, np.column_stack([fields, self.counts < 0]))
        return AliasTable.from_groups([group], (*widths, 1), self.coefficient_bits)

    @abstractmethod
    def list_fields(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return a row with what SELECT must know of each item, and the bits of each column."""

    @abstractmethod
    def write_select(self, writer: Writer, wires: Wires) -> None:
        """Apply the sampled item's U. It must be its own inverse, and keep the fields."""

    @abstractmethod
    def build_operator(self) -> Hamiltonian:
        """Return λ times the block."""

    @abstractmethod
    def describe(self) -> str:
        """Say what the tables hold, for reports."""

    def list_parameters(self) -> dict[str, float]:
        """Return the numbers by which a paper describes them."""
        return {
            "one_norm": self.normalization,
            "entries": len(self.counts),
            "coefficient_bits": self.coefficient_bits,
            "threshold": self.threshold,
            "error_bound": self.error,
        }


class Source(ABC):
    """H in one factorisation, with any symmetry shift, before anything is dropped or rounded."""

    #: Whether its tables hold angles.
    has_angles: ClassVar[bool] = False

    @abstractmethod
    def round(self, threshold: float, bits: Bits, spare: float) -> Tables:
        """Return the tables. Two items that cancel raise their λ by ``spare``."""

    @abstractmethod
    def measure_change(self, tables: Tables, state: State) -> tuple[float, float] | None:
        """Return the root mean square of encoded H − H: near a state, and over all states.

        Return None if the state is too large to be evaluated.
        """


def require_counts(counts: np.ndarray, bits: int) -> None:
    """Refuse weights that no rounding gives, as a damaged file may have."""
    is_whole = counts.ndim == 1 and len(counts) > 0 and counts.dtype.kind == "i"
    if not is_whole or np.abs(counts).sum() != count_units(len(counts), bits):
        raise ValueError("the weights of a table do not add up")


def list_spare_pair(one_norm: float, spare: float) -> np.ndarray:
    """Return two weights that cancel, if λ is to be raised. A λ of 0 becomes 1."""
    if not one_norm and not spare:
        spare = 1.0
    return np.array([spare / 2, -spare / 2] if spare else [])


_KINDS = {
    "paulis": ("_paulis:PauliTables", "the terms of a Pauli sum"),
    "integrals": ("_integrals:IntegralTables", "the distinct integrals of a molecule"),
    "double": ("_double:DoubleTables", "the eigenvectors of a double factorisation"),
}
store_kinds(Tables, Listing("qpe_toolkit.evolution.block_encodings.tables", _KINDS))
