"""Engines that carry the states of Metropolis chains from one circuit to the next."""

from abc import ABC, abstractmethod
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._flatten import require_writable
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines.aer import _simulator as aer
from qpe_toolkit.engines.spectral._collapse import eigenstate_factors
from qpe_toolkit.gates._lazy import LazyGate
from qpe_toolkit.gates.states._factors import mask_of

#: The spectral engine holds a factor for each outcome and each level, in 256 MiB for each reading.
_MAX_FACTORS = 2**24
#: Aer is handed a state of the whole circuit for each chain, which at this width takes 4 MiB.
_MAX_AER_QUBITS = 18
#: A wider matrix takes longer to hand to Aer than the gates of a window or a QFT do.
_FUSED_QUBITS = 5


class Chains(ABC):
    """The system's state in each chain. Every call takes one shot for each of some ``chains``.

    Attributes:
        name: What results call the engine.
    """

    name: str

    def __init__(self, move: Metropolis, starts: np.ndarray, rng: np.random.Generator) -> None:
        self._move, self._rng = move, rng
        self._states = np.zeros((len(starts), 2**move.num_qubits), dtype=complex)
        self._states[np.arange(len(starts)), starts] = 1

    @abstractmethod
    def opened(self, chains: np.ndarray) -> np.ndarray:
        """Return the outcomes of the reading that begins a move."""

    @abstractmethod
    def tried(
        self, chains: np.ndarray, groups: np.ndarray, kicks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples of a try, and the outcomes of its reading."""


class _SpectralChains(Chains):
    """An outcome of phase estimation multiplies each eigenstate of the circuit's U by a factor."""

    name = "spectral"

    def __init__(self, move: Metropolis, starts: np.ndarray, rng: np.random.Generator) -> None:
        super().__init__(move, starts, rng)
        size, self._basis_states = 2**move.closing.num_bits, np.arange(2**move.num_qubits)
        if size * len(self._basis_states) > _MAX_FACTORS:
            raise TooLargeError(
                f"readings of {move.closing.num_bits} bits on {move.num_qubits} qubits are too "
                "large to simulate; lower beta, or use a smaller system"
            )
        tables = (eigenstate_factors(own, np.arange(size)) for own in (move.opening, move.closing))
        self._readings = [(factors, np.abs(factors.T) ** 2, basis) for factors, basis in tables]
        self._rotations = [Operator(group.rotation).data for group in move.groups]
        self._masks = np.array(
            [int(mask_of(move.measured_qubits(g))) for g in range(len(move.groups))]
        )

    def opened(self, chains: np.ndarray) -> np.ndarray:
        outcomes, self._states[chains] = self._read(self._states[chains], *self._readings[0])
        return outcomes

    def tried(
        self, chains: np.ndarray, groups: np.ndarray, kicks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        states, masks = self._states[chains], self._masks[groups]
        members = [(groups == group, self._rotations[group]) for group in set(groups.tolist())]
        for rows, rotation in members:
            states[rows] = states[rows] @ rotation.T
        samples = self._drawn(np.abs(states) ** 2) & masks
        states *= self._basis_states & masks[:, None] == samples[:, None]
        for rows, rotation in members:
            states[rows] = states[rows] @ rotation.conj()
        # Up to a phase, Y is Z and then X.
        bits, letters = (1 << kicks // 3)[:, None], kicks[:, None] % 3
        states[(self._basis_states & bits > 0) & (letters > 0)] *= -1
        states = np.take_along_axis(states, self._basis_states ^ bits * (letters < 2), axis=1)
        outcomes, self._states[chains] = self._read(states, *self._readings[1])
        return samples, outcomes

    def _read(
        self, states: np.ndarray, factors: np.ndarray, chances: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        levels = (states.conj() @ basis).conj()
        outcomes = self._drawn(chances[self._drawn(np.abs(levels) ** 2)])
        levels *= factors[outcomes]
        return outcomes, levels / np.linalg.norm(levels, axis=1, keepdims=True) @ basis.T

    def _drawn(self, masses: np.ndarray) -> np.ndarray:
        """Draw a place in each row."""
        sums = masses.cumsum(axis=1)
        return (sums <= self._rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


class _AerChains(Chains):
    """Aer runs each circuit with its measurements, and hands back the state for the next."""

    name = "aer"

    def __init__(
        self, move: Metropolis, starts: np.ndarray, rng: np.random.Generator, simulator: object
    ) -> None:
        super().__init__(move, starts, rng)
        self._simulator = simulator
        if (width := move.closing.num_qubits) > _MAX_AER_QUBITS:
            raise TooLargeError(
                f"circuits of {width} qubits are too slow to run shot by shot on Aer; use the "
                "backend 'spectral', which gives the same distribution"
            )
        require_writable(circuits := [move.opening.circuit(), move.closing.circuit()])
        circuits = list(map(_fused, circuits)) if simulator is None else circuits
        self._opening, closing = aer.runnable(simulator, circuits)
        self._try = cache(
            lambda group, kick: aer.runnable(simulator, [move.kicked(group, kick, closing)])[0]
        )

    def opened(self, chains: np.ndarray) -> np.ndarray:
        return self._run(chains, [self._opening] * len(chains))[1]

    def tried(
        self, chains: np.ndarray, groups: np.ndarray, kicks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._run(chains, list(map(self._try, groups.tolist(), kicks.tolist())))

    def _run(
        self, chains: np.ndarray, circuits: list[QuantumCircuit]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The phase register is the lowest, both of the qubits and of the bits."""
        size = 2**self._move.closing.num_bits
        starts = np.zeros((len(chains), self._states.shape[1], size), dtype=complex)
        starts[:, :, 0] = self._states[chains]
        bits, ends = aer.one_shot_each(
            self._simulator, circuits, starts.reshape(len(chains), -1), self._rng
        )
        samples, outcomes = np.divmod(bits, size)
        self._states[chains] = ends.reshape(starts.shape)[np.arange(len(chains)), :, outcomes]
        return samples, outcomes


def _fused(circuit: QuantumCircuit) -> QuantumCircuit:
    """Multiply out each narrow stage once. The state that it leaves stays the same."""
    fused = circuit.copy_empty_like()
    for item in circuit.data:
        if isinstance(stage := item.operation, LazyGate) and stage.num_qubits <= _FUSED_QUBITS:
            matrix = aer.circuit_matrix(stage.definition)
            item = item.replace(operation=UnitaryGate(matrix, check_input=False))
        fused.append(item)
    return fused


def chains_on(
    backend: BackendLike, move: Metropolis, starts: np.ndarray, rng: np.random.Generator
) -> Chains:
    """Return the engine for a backend without noise, with each chain in a basis state."""
    if backend in ("auto", "spectral"):
        return _SpectralChains(move, starts, rng)
    return _AerChains(move, starts, rng, None if isinstance(backend, str) else backend)
