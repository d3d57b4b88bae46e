"""A Metropolis move on Aer, which runs each circuit and hands back the state for the next."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._flatten import require_writable
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.engines._base import PreparedMove, Tries
from qpe_toolkit.engines.aer import _simulator as aer
from qpe_toolkit.gates._lazy import LazyGate

#: Aer is handed a state of the whole circuit for each chain, which at this width takes 4 MiB.
_MAX_QUBITS = 18
#: A wider matrix takes longer to hand to Aer than the gates of a window or a QFT do.
_FUSED_QUBITS = 5


class AerMove(PreparedMove):
    """Runs the circuits of a move shot by shot, with their measurements."""

    engine = "aer"

    def __init__(self, move: Metropolis, simulator: Any) -> None:
        width = move.closing.num_qubits
        if width > _MAX_QUBITS:
            raise TooLargeError(
                f"circuits of {width} qubits are too slow to run shot by shot on Aer; use the "
                "backend 'spectral', which gives the same distribution"
            )
        readings = [move.opening.circuit(), move.closing.circuit()]
        require_writable(readings)
        if simulator is None:
            readings = [_fuse_stages(circuit) for circuit in readings]
        self._move = move
        self._simulator = simulator
        self._opening, self._closing = aer.make_runnable(simulator, readings)
        self._tries: dict[tuple[int, int], QuantumCircuit] = {}

    def open_move(
        self, states: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the outcomes of the reading that begins a move, and the states that it leaves."""
        opened = self._run([self._opening] * len(states), states, rng)
        return opened.outcomes, opened.states

    def try_kicks(
        self, states: np.ndarray, groups: np.ndarray, kicks: np.ndarray, rng: np.random.Generator
    ) -> Tries:
        """Run one try on each state."""
        choices = zip(groups.tolist(), kicks.tolist(), strict=True)
        return self._run([self._build_try(group, kick) for group, kick in choices], states, rng)

    def _build_try(self, group: int, kick: int) -> QuantumCircuit:
        if (group, kick) not in self._tries:
            circuit = self._move.build_try(group, kick, self._closing)
            self._tries[group, kick] = aer.make_runnable(self._simulator, [circuit])[0]
        return self._tries[group, kick]

    def _run(
        self, circuits: list[QuantumCircuit], states: np.ndarray, rng: np.random.Generator
    ) -> Tries:
        """Run one circuit on each state. The phase register has the lowest qubits and bits.

        The flag of a sector, if the circuits have one, is the highest qubit and bit.
        """
        num_chains, num_amplitudes = states.shape
        num_bins = 2**self._move.closing.num_bits
        num_flags = 2 ** (circuits[0].num_qubits - self._move.closing.num_qubits)
        starts = np.zeros((num_chains, num_flags, num_amplitudes, num_bins), dtype=complex)
        starts[:, 0, :, 0] = states
        vectors = starts.reshape(num_chains, -1)
        bits, ends = aer.take_one_shot_each(self._simulator, circuits, vectors, rng)
        higher_bits, outcomes = np.divmod(bits, num_bins)
        outside, samples = np.divmod(higher_bits, num_amplitudes)
        left = ends.reshape(starts.shape)[np.arange(num_chains), outside, :, outcomes]
        return Tries(samples, outcomes, outside > 0, left)


def _fuse_stages(circuit: QuantumCircuit) -> QuantumCircuit:
    """Multiply out each narrow stage once. The state that it leaves stays the same."""
    fused = circuit.copy_empty_like()
    for instruction in circuit.data:
        stage = instruction.operation
        if isinstance(stage, LazyGate) and stage.num_qubits <= _FUSED_QUBITS:
            matrix = aer.compute_circuit_matrix(stage.definition)
            instruction = instruction.replace(operation=UnitaryGate(matrix, check_input=False))
        fused.append(instruction)
    return fused
