"""A stand-in for a device with coherent errors, which IBM's fakes do not have.

Each circuit is scheduled as late as possible. For as long as it lasts, every qubit relaxes, drifts
in frequency and is coupled to its neighbours by ZZ, whether it idles or not. Each gate turns too
far, and then depolarises. The whole density matrix is simulated, with no code of the package.
"""

import cmath
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, RZZGate, SXGate, XGate
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target

#: These figures are about those of a good line of Fez. Durations are in units of DT.
DT = 4e-9
T1, T2 = 140e-6, 90e-6
DURATIONS = {"rz": 0, "sx": 6, "x": 6, "cz": 21, "rzz": 21}
#: The chance that a gate depolarises its one or two qubits.
PULSE_ERROR, PAIR_ERROR = 2e-4, 2.5e-3
#: The probability of reading each row's bit, given each column's.
CONFUSION = np.array([[0.995, 0.02], [0.005, 0.98]])

_RZ, _SX, _X, _CZ, _RZZ = range(len(DURATIONS))
_KINDS = {name: kind for kind, name in enumerate(DURATIONS)}


@dataclass(frozen=True)
class Faults:
    """The coherent errors.

    Attributes:
        drift: How far every qubit's frequency is off, in hertz. One sign for all is the worst case.
        crosstalk: How far a qubit's frequency depends on its neighbour's state, in hertz.
        overrotation: The share by which every pulse and two-qubit gate turns too far.
    """

    drift: float = 20e3
    crosstalk: float = 10e3
    overrotation: float = 0.01


class CalibratedLine(BackendV2):
    """What a line of qubits states of itself. That leaves out its coherent errors."""

    def __init__(self, size: int, *, has_rzz: bool = False) -> None:
        super().__init__(name="drifting_line")
        self.default_rep_delay = 250e-6
        qubits = [QubitProperties(T1, T2)] * size
        self._target = Target(num_qubits=size, dt=DT, qubit_properties=qubits)
        singles = [(qubit,) for qubit in range(size)]
        pairs = [*itertools.pairwise(range(size)), *itertools.pairwise(reversed(range(size)))]
        gates = [RZGate(Parameter("a")), SXGate(), XGate(), CZGate()]
        if has_rzz:
            gates.append(RZZGate(Parameter("b")))
        for gate in gates:
            seconds = DURATIONS[gate.name] * DT
            relaxation = gate.num_qubits * seconds * (1 / T1 + 2 / T2) / 5
            depolarising = PULSE_ERROR / 2 if gate.num_qubits == 1 else PAIR_ERROR * 3 / 4
            calibration = InstructionProperties(seconds, seconds and depolarising + relaxation)
            places = singles if gate.num_qubits == 1 else pairs
            self._target.add_instruction(gate, dict.fromkeys(places, calibration))
        readout = InstructionProperties(1.6e-6, 1 - CONFUSION.trace() / 2)
        self._target.add_instruction(Measure(), dict.fromkeys(singles, readout))
        self._target.add_instruction(Delay(Parameter("t")), dict.fromkeys(singles))

    @property
    def target(self) -> Target:
        """The gates, with their durations and errors."""
        return self._target

    @property
    def max_circuits(self) -> None:
        """There is no limit."""

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> None:
        """Refuse, since only the sampler runs circuits."""
        raise NotImplementedError("use a DriftingSampler")


class DriftingSampler(BaseSamplerV2):
    """Runs circuits on a `CalibratedLine` with some faults.

    Attributes:
        distributions: For each job so far, the exact probabilities of each of its circuits.
    """

    def __init__(self, backend: CalibratedLine, faults: Faults, seed: int = 0) -> None:
        self.backend = backend
        self.distributions: list[list[np.ndarray]] = []
        self._faults = faults
        self._rng = np.random.default_rng(seed)

    def run(self, pubs: list[QuantumCircuit], *, shots: int = 1024) -> PrimitiveJob:
        """Take so many shots of each circuit."""
        job = PrimitiveJob(self._take_shots, pubs, shots)
        job._submit()
        return job

    def _take_shots(self, circuits: list[QuantumCircuit], shots: int) -> PrimitiveResult:
        distributions = [compute_distribution(circuit, self._faults) for circuit in circuits]
        self.distributions.append(distributions)
        results = []
        for circuit, chances in zip(circuits, distributions, strict=True):
            counts = dict(enumerate(self._rng.multinomial(shots, chances).tolist()))
            bits = BitArray.from_counts(counts, circuit.num_clbits)
            results.append(SamplerPubResult(DataBin(**{circuit.cregs[0].name: bits})))
        return PrimitiveResult(results)


def compute_distribution(circuit: QuantumCircuit, faults: Faults) -> np.ndarray:
    """Return the probability of each outcome. The circuit measures all its bits at its end."""
    size = circuit.num_qubits
    gates, measured = _schedule(circuit)
    bits = np.arange(2**size)[:, None] >> np.arange(size) & 1
    neighbours = bits[:, 1:] & bits[:, :-1]
    frequencies = faults.drift * bits.sum(axis=1) + faults.crosstalk * neighbours.sum(axis=1)
    populations = _evolve(size, gates, math.tau * frequencies, 1 + faults.overrotation)
    outcomes = bits[:, measured] @ 2 ** np.arange(len(measured))
    chances = np.bincount(outcomes, populations.clip(min=0)).reshape([2] * len(measured))
    for _ in measured:
        chances = np.tensordot(chances, CONFUSION, (0, 1))
    return chances.ravel() / chances.sum()


def _schedule(circuit: QuantumCircuit) -> tuple[np.ndarray, list[int]]:
    """Return each gate's time, kind, qubits and angle, in order. The measurement is at time 0."""
    places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    busy_from = [0] * circuit.num_qubits
    measured = [0] * circuit.num_clbits
    gates = []
    for instruction in reversed(circuit.data):
        name = instruction.name
        qubits = [places[qubit] for qubit in instruction.qubits]
        end = min(busy_from[qubit] for qubit in qubits)
        duration = instruction.params[0] if name == "delay" else DURATIONS.get(name, 0)
        for qubit in qubits:
            busy_from[qubit] = end - duration
        if name == "measure":
            measured[circuit.find_bit(instruction.clbits[0]).index] = qubits[0]
        elif name not in ("barrier", "delay"):
            angle = instruction.params[0] if instruction.params else 0.0
            gates.append(((end - duration / 2) * DT, _KINDS[name], qubits[0], qubits[-1], angle))
    gates.reverse()
    gates.sort(key=lambda gate: gate[0])
    return np.array(gates, dtype=float).reshape(-1, 5), measured


@numba.njit
def _evolve(size: int, gates: np.ndarray, energies: np.ndarray, stretch: float) -> np.ndarray:
    """Return the final populations. Diagonal gates only gather phases, until a pulse comes."""
    states = np.arange(2**size)
    density = np.zeros((2**size, 2**size), dtype=np.complex128)
    density[0, 0] = 1
    phases = np.zeros(2**size)
    now = gates[0, 0] if len(gates) else 0.0
    relaxed_until = np.full(size, now)
    for time, kind, first, second, angle in gates:
        phases += (time - now) * energies
        now = time
        qubit, partner = int(first), int(second)
        ones, partner_ones = states >> qubit & 1, states >> partner & 1
        if kind == _RZ:
            phases -= angle * ones
        elif kind in (_CZ, _RZZ):
            if kind == _CZ:
                phases += stretch * math.pi * (ones & partner_ones)
            else:
                phases -= stretch * angle * (ones ^ partner_ones)
            _depolarise_pair(density, phases, 1 << qubit, 1 << partner)
        else:
            turn = stretch * math.pi / (2 if kind == _SX else 1)
            _pulse(density, phases, 1 << qubit, now - relaxed_until[qubit], turn, PULSE_ERROR)
            phases[:] = 0
            relaxed_until[qubit] = now
    for qubit in range(size):
        _pulse(density, np.zeros(2**size), 1 << qubit, -relaxed_until[qubit], 0.0, 0.0)
    return np.diag(density).real


@numba.njit(fastmath=True)
def _pulse(
    density: np.ndarray, phases: np.ndarray, mask: int, seconds: float, turn: float, error: float
) -> None:
    """Apply the phases. Then relax the qubit of a ``mask``, turn it about X, and depolarise it."""
    factors = np.exp(-1j * phases)
    population, coherence = math.exp(-seconds / T1), math.exp(-seconds / T2)
    cosine, sine, kept = math.cos(turn), math.sin(turn), (1 - error) / 2
    lower = np.flatnonzero(np.arange(len(density)) & mask == 0)
    for row in lower:
        top, bottom = density[row], density[row + mask]
        for column in lower:
            left, right = factors[column].conjugate(), factors[column + mask].conjugate()
            zero = factors[row] * top[column] * left
            upper = factors[row] * top[column + mask] * right
            below = factors[row + mask] * bottom[column] * left
            one = factors[row + mask] * bottom[column + mask] * right
            trace = zero + one
            x, y = coherence * (upper + below), 1j * coherence * (upper - below)
            z = trace - 2 * population * one
            y, z = cosine * y - sine * z, sine * y + cosine * z
            top[column], bottom[column + mask] = trace / 2 + kept * z, trace / 2 - kept * z
            top[column + mask], bottom[column] = kept * (x - 1j * y), kept * (x + 1j * y)


@numba.njit(fastmath=True)
def _depolarise_pair(density: np.ndarray, phases: np.ndarray, first: int, second: int) -> None:
    """Depolarise the qubits of two masks, in a state that still lacks its ``phases``."""
    factors = np.array([cmath.exp(-1j * phase) for phase in phases])
    offsets = (0, first, second, first + second)
    lower = np.flatnonzero(np.arange(len(density)) & (first + second) == 0)
    density *= 1 - PAIR_ERROR
    for row in lower:
        for column in lower:
            trace = 0j
            for offset in offsets:
                phase = factors[row + offset] * factors[column + offset].conjugate()
                trace += phase * density[row + offset, column + offset]
            share = trace * PAIR_ERROR / (1 - PAIR_ERROR) / 4
            for offset in offsets:
                phase = factors[row + offset] * factors[column + offset].conjugate()
                density[row + offset, column + offset] += share * phase.conjugate()
