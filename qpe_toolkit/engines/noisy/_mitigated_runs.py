"""Twirl and decouple transpiled circuits with Qiskit's tools, for a backend that cannot do it.

IBM's sampler does both itself, and is only given the options.

References:
    - Wallman and Emerson, Noise tailoring for scalable quantum computation via randomized
      compiling, arXiv:1512.01098.
    - Viola and Lloyd, Dynamical suppression of decoherence in two-state quantum systems,
      arXiv:quant-ph/9803057.
    - van den Berg, Minev and Temme, Model-free readout-error mitigation for quantum expectation
      values, arXiv:2012.09738.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, pauli_twirl_2q_gates
from qiskit.circuit.library import RZGate, RZZGate, XGate
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from qpe_toolkit._counts import Histogram
from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit._progress import track_items

#: Each circuit runs in so many random forms. A fit takes what they leave for further shot noise.
_TWIRLS = 8
#: X and then −X, so that pulses which turn too far undo each other. IBM calls this XpXm.
_PULSES = [XGate(), RZGate(math.pi), XGate(), RZGate(-math.pi)]
_SPACING = [0.25, 0.5, 0.0, 0.0, 0.25]

#: Takes so many shots of each of some transpiled circuits.
RunCircuits = Callable[[list[QuantumCircuit], int], list[Histogram]]


class _Variant(NamedTuple):
    """A circuit in one random form, and the measured bits that it flips."""

    circuit: QuantumCircuit
    flips: int


def run_mitigated(
    circuits: list[QuantumCircuit],
    shots: int,
    mitigation: Mitigation,
    target: Target | None,
    rng: np.random.Generator,
    run: RunCircuits,
) -> list[Histogram]:
    """Share the shots among random forms of each circuit, and add up their counts."""
    if any(circuit.has_control_flow_op() for circuit in circuits):
        raise ValueError("dynamic circuits take no mitigation; turn it off, or use method='robust'")
    is_random = mitigation.twirling or mitigation.readout
    rounds = min(shots, _TWIRLS) if is_random else 1
    streams = [_draw_variants(circuit, mitigation, target, rng) for circuit in circuits]
    totals: list[Counter[int]] = [Counter() for _ in circuits]
    for index in track_items(range(rounds), "twirling"):
        variants = [next(stream) for stream in streams]
        share = len(range(index, shots, rounds))
        counts = run([variant.circuit for variant in variants], share)
        for total, histogram, variant in zip(totals, counts, variants, strict=True):
            total.update({outcome ^ variant.flips: count for outcome, count in histogram.items()})
    return [dict(total) for total in totals]


def build_calibrations(circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    """Return each transpiled circuit with nothing but its measurements."""
    calibrations = []
    for circuit in circuits:
        calibration = circuit.copy_empty_like(f"{circuit.name}_calibration")
        for measurement in circuit.get_instructions("measure"):
            calibration.append(measurement)
        calibrations.append(calibration)
    return calibrations


def _draw_variants(
    circuit: QuantumCircuit, mitigation: Mitigation, target: Target | None, rng: np.random.Generator
) -> Iterator[_Variant]:
    """Yield random forms of a circuit. Each second one flips the bits that the last did not."""
    while True:
        flipped = rng.integers(2, size=circuit.num_clbits).astype(bool)
        for bits in (flipped, ~flipped):
            variant = _Variant(circuit, 0)
            if mitigation.readout:
                variant = _flip_before_measuring(circuit, bits)
            gates = variant.circuit
            if mitigation.twirling:
                gates = twirl(gates, target, int(rng.integers(2**63)))
            if mitigation.decoupling:
                gates = decouple(gates, target)
            yield variant._replace(circuit=gates)


class _Coupling(Gate):
    """Stands in for RZZ, since Qiskit twirls no gate with a parameter."""

    def __init__(self, angle: float) -> None:
        super().__init__("coupling", 2, [])
        self.angle = angle

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(RZZGate(self.angle), dtype=dtype)


def twirl(circuit: QuantumCircuit, target: Target | None, seed: int) -> QuantumCircuit:
    """Twirl the two-qubit gates. RZZ takes the Pauli gates that commute with it at any angle."""
    if "rzz" not in circuit.count_ops():
        return pauli_twirl_2q_gates(circuit, seed=seed, target=target)
    hidden = _replace_gates(circuit, "rzz", lambda gate: _Coupling(gate.params[0]))
    gates = ["cx", "cz", "ecr", _Coupling(1.0)]
    twirled = pauli_twirl_2q_gates(hidden, gates, seed=seed, target=target)
    return _replace_gates(twirled, "coupling", lambda gate: RZZGate(gate.angle))


def _replace_gates(
    circuit: QuantumCircuit, name: str, convert: Callable[[Any], Gate]
) -> QuantumCircuit:
    converted = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name == name:
            instruction = instruction.replace(operation=convert(instruction.operation))
        converted._append(instruction)
    return converted


def _flip_before_measuring(circuit: QuantumCircuit, bits: np.ndarray) -> _Variant:
    flipped = circuit.copy_empty_like()
    flips = 0
    for instruction in circuit.data:
        if instruction.name == "measure":
            index = circuit.find_bit(instruction.clbits[0]).index
            if bits[index]:
                flipped.x(instruction.qubits[0])
                flips |= 1 << index
        flipped._append(instruction)
    return _Variant(flipped, flips)


def has_timing(target: Target | None) -> bool:
    """Tell whether a device states how long its gates take, and so where its qubits idle."""
    if (
        target is None
        or target.dt is None
        or not {"delay", "x", "rz"} <= set(target.operation_names)
    ):
        return False
    return all(getattr(properties, "duration", None) for properties in target["x"].values())


def decouple(circuit: QuantumCircuit, target: Target | None) -> QuantumCircuit:
    """Schedule a transpiled circuit, and put a pair of pulses into each pause that has room."""
    if not has_timing(target):
        return circuit
    used = set()
    for instruction in circuit.data:
        if instruction.name != "barrier":
            used.update(instruction.qubits)
    padding = PadDynamicalDecoupling(dd_sequence=_PULSES, spacing=_SPACING, target=target)
    scheduled = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(circuit)
    # A simulator would take a qubit that only waits for one that is in use.
    kept = circuit.copy_empty_like()
    for instruction in scheduled.data:
        if instruction.name == "barrier" or instruction.qubits[0] in used:
            kept._append(instruction)
    return kept
