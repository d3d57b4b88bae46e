"""Phase estimation of one second-order Trotter step, as each peer builds it.

Every circuit has the phase register first, in the order of the outcome's bits, and no measurement.
"""

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit.library import PauliEvolutionGate, QFTGate, phase_estimation
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter, synth_pauli_network_rustiq


def build_stock(terms: SparsePauliOp, time: float, num_bits: int) -> QuantumCircuit:
    """Use Qiskit's ``phase_estimation``, which reads its bits in reverse."""
    step = SuzukiTrotter().synthesize(PauliEvolutionGate(terms, time))
    circuit = QuantumCircuit(num_bits + terms.num_qubits)
    wires = [*reversed(range(num_bits)), *range(num_bits, circuit.num_qubits)]
    return circuit.compose(phase_estimation(num_bits, step), wires)


def build_controlled_gate(terms: SparsePauliOp, time: float, num_bits: int) -> QuantumCircuit:
    """Use a controlled ``PauliEvolutionGate`` for each power."""
    gates = [
        PauliEvolutionGate(terms, time * 2**bit, synthesis=SuzukiTrotter(reps=2**bit)).control()
        for bit in range(num_bits)
    ]
    return _assemble_qpe(gates, terms.num_qubits)


def build_tket(terms: SparsePauliOp, time: float, num_bits: int) -> QuantumCircuit:
    """Pass the circuit of controlled gates through tket's ``GreedyPauliSimp``."""
    from pytket import OpType, passes, qasm

    source = build_controlled_gate(terms, time, num_bits)
    flat = transpile(source, basis_gates=["cx", "rz", "h"], optimization_level=0)
    circuit = qasm.circuit_from_qasm_str(qasm2.dumps(flat))
    passes.GreedyPauliSimp(thread_timeout=10**6).apply(circuit)
    passes.AutoRebase({OpType.CX, OpType.U3}).apply(circuit)
    # Its last swaps are left implicit, and cost nothing. So they are relabelled here, too.
    permutation = circuit.implicit_qubit_permutation()
    wires = {end.index[0]: start.index[0] for start, end in permutation.items()}
    result = QuantumCircuit(flat.num_qubits)
    for gate in circuit:
        qubits = [qubit.index[0] for qubit in gate.qubits]
        if gate.op.type == OpType.CX:
            result.cx(*qubits)
        else:
            # The angles of tket are in units of π.
            theta, phi, lam = (np.pi * float(angle) for angle in gate.op.params)
            result.u(theta, phi, lam, qubits[0])
    result.metadata = {"outcome": [wires[bit] for bit in range(num_bits)]}
    return result


def build_rustiq(terms: SparsePauliOp, time: float, num_bits: int) -> QuantumCircuit:
    """Use directional control, with a mirrored half step from Qiskit's Rustiq."""
    blocks = [build_rustiq_step(terms, time).repeat(2**bit) for bit in range(num_bits - 1)]
    # The lowest power comes last, and is half a step with its Clifford undone.
    half = _build_half_step(terms, time).compose(_build_half_step(terms, 0).inverse())
    return _assemble_qpe([half, *blocks], terms.num_qubits, order=[*range(1, num_bits), 0])


def build_rustiq_step(terms: SparsePauliOp, time: float) -> QuantumCircuit:
    """Build one step, which runs forward where qubit 0 is 1 and backward where it is 0."""
    return _build_half_step(terms, time).compose(_build_half_step(terms, -time).inverse())


def _build_half_step(terms: SparsePauliOp, time: float) -> QuantumCircuit:
    network = [
        ("Z" + letters, [0, *(qubit + 1 for qubit in qubits)], -time * coeff.real)
        for letters, qubits, coeff in terms.to_sparse_list()
    ]
    return synth_pauli_network_rustiq(
        terms.num_qubits + 1, network, preserve_order=True, upto_clifford=True, upto_phase=True
    )


def _assemble_qpe(blocks: list, num_qubits: int, order: list[int] | None = None) -> QuantumCircuit:
    num_bits = len(blocks)
    circuit = QuantumCircuit(num_bits + num_qubits)
    circuit.h(range(num_bits))
    for bit in order or range(num_bits):
        circuit.compose(blocks[bit], [bit, *range(num_bits, circuit.num_qubits)], inplace=True)
    circuit.append(QFTGate(num_bits).inverse(), range(num_bits))
    return circuit


def as_qulacs_paulis(letters: str) -> list[int]:
    """Return the numbers by which Qulacs names some Pauli matrices."""
    return ["IXYZ".index(letter) for letter in letters]


def simulate_on_qulacs(
    terms: SparsePauliOp, time: float, num_bits: int, start: int, *, directional: bool
) -> np.ndarray:
    """Return the distribution from Qulacs, in its own Pauli rotations.

    A controlled rotation is two of them. With ``directional`` it has the toolkit's directional
    control as well: one rotation for each term, and half the steps.
    """
    import qulacs

    width = num_bits + terms.num_qubits
    state = qulacs.QuantumState(width)
    state.set_computational_basis(start << num_bits)
    strings = [
        ([qubit + num_bits for qubit in qubits], as_qulacs_paulis(letters), coeff.real)
        for letters, qubits, coeff in terms.to_sparse_list()
    ]
    (pauli_z,) = as_qulacs_paulis("Z")
    for bit in reversed(range(num_bits)):
        if not directional:
            sweep = strings + strings[::-1]
            repetitions = 2**bit
        elif bit > 0:
            sweep = strings + strings[::-1]
            repetitions = 2 ** (bit - 1)
        else:
            # The lowest power is half a step.
            sweep = strings
            repetitions = 1
        qulacs.gate.H(bit).update_quantum_state(state)
        step = qulacs.QuantumCircuit(width)
        for qubits, paulis, coeff in sweep:
            # Qulacs rotates by exp(+iθP/2).
            angle = coeff * time if directional else coeff * time / 2
            step.add_multi_Pauli_rotation_gate([bit, *qubits], [pauli_z, *paulis], angle)
            if qubits and not directional:
                step.add_multi_Pauli_rotation_gate(qubits, paulis, -angle)
        for _ in range(repetitions):
            step.update_quantum_state(state)
    amplitudes = np.fft.fft(state.get_vector().reshape(-1, 2**num_bits), norm="ortho")
    return (np.abs(amplitudes) ** 2).sum(axis=0)
