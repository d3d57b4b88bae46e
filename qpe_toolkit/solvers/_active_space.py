"""An active space as PySCF hands it over: its problem, and its CI vectors on qubits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian, with_electrons
from qpe_toolkit.hamiltonians.electronic._tensors import read_integral_arrays
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf

#: PySCF numbers an irrep of a linear molecule or an atom so that its last digit is that in D2h.
_D2H_DIGIT = 10
#: D2h has eight representations, so three parities tell them apart.
_GENERATORS = 3
#: An integral that a symmetry forbids may be so many hartree, as PySCF's orbitals are no purer.
_FORBIDDEN = 1e-5


@dataclass(frozen=True)
class Determinants:
    """The determinants of some α and β electrons, in PySCF's order: a row for each α string."""

    num_orbitals: int
    electrons: tuple[int, int]

    def __post_init__(self) -> None:
        if 2 * self.num_orbitals > MAX_SIMULATED_QUBITS:
            raise TooLargeError(
                f"a filtered state is written out for up to {MAX_SIMULATED_QUBITS // 2} active "
                f"orbitals, got {self.num_orbitals}"
            )
        if not 0 <= min(self.electrons) <= max(self.electrons) <= self.num_orbitals:
            raise ValueError(
                f"the electrons {self.electrons} do not fit in {self.num_orbitals} orbitals"
            )

    @cached_property
    def basis_states(self) -> np.ndarray:
        """The basis state of each. With α on the low qubits, its sign is PySCF's too."""
        make_strings = import_pyscf("fci.cistring").make_strings
        alpha, beta = (make_strings(range(self.num_orbitals), count) for count in self.electrons)
        return alpha[:, None] | beta << self.num_orbitals

    def put_on_qubits(self, ci_vector: np.ndarray) -> np.ndarray:
        """Return all amplitudes of a CI vector."""
        amplitudes = np.zeros(4**self.num_orbitals, dtype=complex)
        amplitudes[self.basis_states.ravel()] = np.ravel(ci_vector)
        return amplitudes


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """The integrals of an active space, with the sector whose roots are asked for.

    Attributes:
        determinants: The orbitals and the electrons.
        constant: The energy of the nuclei and the core.
        one_body: The matrix h.
        two_body: The whole tensor (pq|rs).
        spin: The total spin 2S, or None for every one that the electrons allow.
        irreps: PySCF's number for the irrep of each orbital, if a symmetry is used.
        irrep: That of the roots.
    """

    determinants: Determinants
    constant: float
    one_body: np.ndarray
    two_body: np.ndarray
    spin: int | None
    irreps: np.ndarray | None
    irrep: int

    @classmethod
    def from_arrays(
        cls,
        determinants: Determinants,
        constant: float,
        one_body: Any,
        two_body: Any,
        spin: int | None,
        irreps: np.ndarray | None,
        irrep: int,
    ) -> Self:
        """Check PySCF's integrals, unpack them, and drop the noise that the irreps forbid."""
        size = determinants.num_orbitals
        if np.shape(one_body) != (size, size):
            raise ValueError(
                f"FCISolver takes one matrix of {size} × {size} one-electron integrals, got the "
                f"shape {np.shape(one_body)}; unrestricted orbitals are not supported"
            )
        if np.iscomplexobj(one_body) or np.iscomplexobj(two_body):
            raise ValueError("FCISolver takes real integrals, and these are complex")
        one_body = np.array(one_body, dtype=float)
        two_body = import_pyscf("ao2mo").restore(1, np.asarray(two_body, dtype=float), size)
        if irreps is not None:
            if irreps.shape != (size,):
                raise ValueError(f"orbsym must have {size} irreps, got {irreps.tolist()}")
            of_pairs = np.bitwise_xor.outer(irreps % _D2H_DIGIT, irreps % _D2H_DIGIT)
            one_body = _drop_forbidden(one_body, of_pairs)
            two_body = _drop_forbidden(two_body, np.bitwise_xor.outer(of_pairs, of_pairs))
        return cls(determinants, float(constant), one_body, two_body, spin, irreps, irrep)

    @cached_property
    def problem(self) -> Problem:
        """The problem in its sector, with no term dropped."""
        alpha, beta = self.determinants.electrons
        integrals = read_integral_arrays(self.constant, self.one_body, self.two_body)
        hamiltonian = ElectronicHamiltonian.from_integrals(
            with_electrons(integrals, (alpha, beta)), cutoff=0.0
        )
        whole = Problem(hamiltonian, unit="Ha", name="active space")
        return whole.in_sector(
            spin=self.spin, magnetization=alpha - beta, symmetries=self._list_parities()
        )

    def _list_parities(self) -> list[tuple[str, int]]:
        """Return the strings of Z that tell the irreps of D2h apart, with the roots' signs."""
        if self.irreps is None:
            return []
        parities = []
        for bit in range(_GENERATORS):
            is_odd = self.irreps % _D2H_DIGIT >> bit & 1
            sign = -1 if self.irrep % _D2H_DIGIT >> bit & 1 else 1
            if is_odd.any():
                parities.append((2 * "".join("IZ"[odd] for odd in is_odd[::-1]), sign))
            elif sign == -1:
                raise ValueError(f"no determinant of these orbitals has the wfnsym {self.irrep}")
        return parities


def _drop_forbidden(integrals: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """Keep the integrals whose orbitals have the totally symmetric irrep as their product."""
    largest = np.abs(integrals[irreps != 0]).max(initial=0)
    if largest > _FORBIDDEN:
        raise ValueError(
            f"orbsym does not fit the active orbitals, since an integral that it forbids is "
            f"{largest:.2g} Ha; after a change of orbitals, set fcisolver.orbsym = None"
        )
    return np.where(irreps == 0, integrals, 0.0)
