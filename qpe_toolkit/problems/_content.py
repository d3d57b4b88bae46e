"""All that a problem holds, and the same in another mapping of its fermions."""

from dataclasses import dataclass, replace

from qpe_toolkit._checks import require_choice, require_real
from qpe_toolkit.classical._start import Start
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._mapped import apply_mapping, split_mapping
from qpe_toolkit.hamiltonians._mapping import MAPPINGS
from qpe_toolkit.hamiltonians._particles import EncodedSites, Fermions, find_particles
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._electrons import state_mapping
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import QuantumNumbers
from qpe_toolkit.problems._diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class Content:
    """All that a `Problem` holds. This is what is stored.

    Attributes:
        hamiltonian: H, in the form in which it was given.
        unit: The unit of energy.
        name: A title for reports.
        dropped_norm: A bound on the norm of terms that were left out before H was given.
        start: The initial state, if one is set.
        starts_at_ground: Whether, with none set, every call takes the Hamiltonian's ground start.
            That is searched for only when it is needed.
        diagnostics: What is known of the start before any tapering. A start that has them is
            resolved: it is final, and no call looks for another.
        quantum_numbers: The sector that was chosen, if any, on the qubits before any tapering.
        shape: The sides of the chain or the grid, if H is a model on one.
    """

    hamiltonian: Hamiltonian
    unit: str = ""
    name: str = ""
    dropped_norm: float = 0.0
    start: Start | None = None
    starts_at_ground: bool = False
    diagnostics: Diagnostics | None = None
    quantum_numbers: QuantumNumbers | None = None
    shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        require_norm(self.dropped_norm)
        if self.start is None and self.diagnostics is not None:
            raise ValueError("a plan's problem must have a state")
        state = None if self.start is None else self.start.state
        if state and state.num_qubits - state.spectators != self.hamiltonian.num_qubits:
            raise ValueError(
                f"the state has {state.num_qubits} qubits, but the system has "
                f"{self.hamiltonian.num_qubits}"
            )


def require_norm(truncation_error: object) -> float:
    """Return a user's bound on the norm of dropped terms."""
    norm = require_real("truncation_error", truncation_error)
    if norm < 0:
        raise ValueError(f"truncation_error must not be negative, got {truncation_error}")
    return norm


def map_content(content: Content, name: str) -> Content:
    """Return a problem of fermions in a mapping, with its start and its sector."""
    name = require_choice("mapping", name, MAPPINGS)
    _, old = split_mapping(content.hamiltonian)
    hamiltonian = apply_mapping(_require_fermions(content.hamiltonian), name)
    if name == old.name:
        return content
    _, new = split_mapping(hamiltonian)
    start = content.start
    if start is not None and start.state.recipe is not None:
        # The start of an exhaustive run serves no other call.
        content = replace(content, start=None, diagnostics=None)
    elif start is not None:
        content = replace(content, start=start.map_state(old.inverse).map_state(new))
    numbers = content.quantum_numbers
    if numbers is not None:
        numbers = numbers.map_strings(old.inverse).map_strings(new)
    return replace(content, hamiltonian=hamiltonian, quantum_numbers=numbers)


def state_content_mapping(content: Content, name: str) -> Content:
    """Take bare Pauli terms to be in a mapping, and put known fermions into it."""
    name = require_choice("mapping", name, MAPPINGS)
    terms = content.hamiltonian
    if not isinstance(terms, PauliSum) or (terms.holds_fermions and not terms.has_unknown_sector):
        return map_content(content, name)
    if content.quantum_numbers is not None:
        raise ValueError("the sector was chosen for spins; state the mapping before the sector")
    return replace(content, hamiltonian=state_mapping(terms, name), diagnostics=None)


def _require_fermions(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Return H in the Jordan-Wigner mapping, or refuse it if it has no fermions to map."""
    if isinstance(hamiltonian, TaperedHamiltonian):
        raise ValueError("the qubits of a tapered problem are no modes; map it before taper")
    if hamiltonian.matrix_size:
        raise ValueError("a matrix has no fermions to map")
    particles = find_particles(hamiltonian)
    if isinstance(particles, Fermions):
        return particles.hamiltonian
    if isinstance(particles, EncodedSites) and particles.layout.fermion_qubits:
        unmapped, _ = split_mapping(hamiltonian)
        return unmapped
    raise ValueError(
        "this problem is not known to hold fermions; if its terms come from a mapping, name that "
        "with Problem(..., mapping=)"
    )
