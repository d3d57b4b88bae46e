"""Dense references, written from the definitions. They use no algebra of the package."""

import functools
import itertools

import numpy as np
from qiskit import ClassicalRegister, transpile
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator, noise
from scipy.linalg import expm

import qpe_toolkit as qt

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
H1 = SparsePauliOp(["X", "Z"], [0.6, 0.8])
#: PySCF's full CI for the molecules that ship in the package.
FULL_CI = {
    "h2": -1.1372701746609035,
    "h4": -2.1663874486347643,
    "lih": -7.882403410335502,
    "h2o": -75.01257824109203,
}


def pauli(label):
    return functools.reduce(np.kron, [PAULIS[letter] for letter in label])


def matrix(operator):
    return sum(coeff * pauli(label) for label, coeff in operator.to_list())


def exact(operator, time):
    return expm(-1j * time * matrix(operator))


def product_formula(parts, time, order, steps=1):
    """The first of the matrices ``parts`` acts first."""

    def sweep(parts, dt):
        return functools.reduce(lambda done, part: expm(-1j * dt * part) @ done, parts, identity)

    def step(order, dt):
        if order == 1:
            return sweep(parts, dt)
        if order == 2:
            return sweep(parts[::-1], dt / 2) @ sweep(parts, dt / 2)
        p = 1 / (4 - 4 ** (1 / (order - 1)))
        outer = step(order - 2, p * dt)
        return outer @ outer @ step(order - 2, (1 - 4 * p) * dt) @ outer @ outer

    identity = np.eye(len(parts[0]))
    return np.linalg.matrix_power(step(order, time / steps), steps)


def terms(operator):
    return [coeff * pauli(label) for label, coeff in operator.to_list()]


def controlled(unitary):
    """The control is qubit 0."""
    return np.kron(np.eye(len(unitary)), np.diag([1, 0])) + np.kron(unitary, np.diag([0, 1]))


def fourier(num_qubits):
    k = np.arange(2**num_qubits)
    return np.exp(2j * np.pi * np.outer(k, k) / len(k)) / np.sqrt(len(k))


def window(name, num_bits):
    k = np.arange(2**num_bits)
    values = {
        "uniform": np.ones(len(k)),
        "sine": np.sin(np.pi * (k + 0.5) / len(k)),
        "kaiser": np.i0(2 * np.pi * np.sqrt(1 - (2 * k / k[-1] - 1) ** 2)),
    }[name]
    return values / np.linalg.norm(values)


def qpe_state(unitary, num_bits, state, name="uniform"):
    """The final amplitudes, at [q, system]."""
    powers = itertools.accumulate(range(2**num_bits - 1), lambda v, _: unitary @ v, initial=state)
    return fourier(num_bits).conj() @ (window(name, num_bits)[:, None] * np.array(list(powers)))


def qpe_distribution(unitary, num_bits, state, name="uniform"):
    return (np.abs(qpe_state(unitary, num_bits, state, name)) ** 2).sum(axis=1)


def lowered(circuit):
    return transpile(
        circuit, basis_gates=["cx", "u"], optimization_level=0, qubits_initially_zero=False
    )


def unitary_of(circuit):
    return Operator(lowered(circuit)).data


def final_state(circuit):
    simulated = lowered(circuit)
    simulated.save_statevector()
    return np.asarray(AerSimulator().run(simulated).result().get_statevector())


def cx_count(circuit, level=0):
    basis = ["cx", "rz", "sx", "x"]
    flat = transpile(circuit, basis_gates=basis, optimization_level=level, seed_transpiler=0)
    return flat.count_ops().get("cx", 0)


def layered_formula(operator, time, order, steps=1):
    """The product formula on the layers that the package says it uses."""
    layers = [layer.to_matrix() for layer in qt.commuting_layers(operator)]
    return product_formula(layers, time, order, steps)


def distance(a, b):
    return np.linalg.norm(a - b, 2)


def random_sum(seed, num_qubits=3, num_terms=6):
    rng = np.random.default_rng(seed)
    every = ["".join(letters) for letters in itertools.product("IXYZ", repeat=num_qubits)]
    labels = list(rng.choice(every[1:], min(num_terms, len(every) - 1), replace=False))
    labels.insert(rng.integers(len(labels) + 1), every[0])
    return SparsePauliOp([str(label) for label in labels], rng.normal(size=len(labels)))


def random_state(seed, num_qubits):
    rng = np.random.default_rng([seed, 1])
    vector = rng.normal(size=2**num_qubits) + 1j * rng.normal(size=2**num_qubits)
    return vector / np.linalg.norm(vector)


def superposition(operator, weights):
    """The levels, and a state with these weights on the lowest ones."""
    levels, vectors = np.linalg.eigh(matrix(operator))
    return levels, vectors[:, : len(weights)] @ np.sqrt(weights)


def holds(result, value):
    return result.interval[0] <= value <= result.interval[1]


def reach(result):
    return max(result.energy - result.interval[0], result.interval[1] - result.energy)


def branching_distribution(circuit):
    """The exact distribution of a dynamic circuit's bits, following both ways of each measure."""

    def follow(branches, block, qubits, clbits):
        for item in block.data:
            wires = [qubits[block.find_bit(q).index] for q in item.qubits]
            bits = [clbits[block.find_bit(c).index] for c in item.clbits]
            after = []
            for value, state in branches:
                if item.name == "if_else":
                    tested, wanted = item.operation.condition
                    tested = tested[0] if isinstance(tested, ClassicalRegister) else tested
                    met = value >> clbits[block.find_bit(tested).index] & 1 == wanted
                    body = item.operation.blocks[0]
                    after += (
                        follow([(value, state)], body, wires, bits) if met else [(value, state)]
                    )
                elif item.name in ("measure", "reset"):
                    for seen in (0, 1):
                        projector = np.zeros((2, 2))
                        projector[seen if bits else 0, seen] = 1
                        part = state.evolve(Operator(projector), wires)
                        if np.linalg.norm(part.data) > 1e-12:
                            after.append((value | seen << bits[0] if bits else value, part))
                else:
                    after.append((value, state.evolve(item.operation, wires)))
            branches = after
        return branches

    start = [(0, Statevector.from_int(0, 2**circuit.num_qubits))]
    masses = np.zeros(2**circuit.num_clbits)
    for value, state in follow(
        start, circuit, range(circuit.num_qubits), range(circuit.num_clbits)
    ):
        masses[value] += np.linalg.norm(state.data) ** 2
    return masses


def noise_model(gates=0.0, readout=(0.0, 0.0), damping=0.0):
    """Depolarising noise and amplitude damping on each CX, and a read-out error."""
    model = noise.NoiseModel(basis_gates=["cx", "rz", "sx", "x"])
    decay = noise.amplitude_damping_error(damping)
    if gates or damping:
        error = noise.depolarizing_error(gates, 2).compose(decay.tensor(decay))
        model.add_all_qubit_quantum_error(error, "cx")
    if any(readout):
        up, down = readout
        model.add_all_qubit_readout_error([[1 - up, up], [down, 1 - down]])
    return model


def block_of(circuit, num_qubits):
    """The top-left block, column by column, from the lowered gates."""
    flat, size = lowered(circuit), 2**num_qubits
    runs = []
    for column in range(size):
        runs.append(run := flat.copy_empty_like())
        run.global_phase = 0
        for qubit in range(num_qubits):
            if column >> qubit & 1:
                run.x(qubit)
        run.compose(flat, inplace=True)
        run.save_statevector()
    result = AerSimulator(method="statevector").run(runs).result()
    return np.array([result.get_statevector(k).data[:size] for k in range(size)]).T


def function_of(operator, function):
    levels, vectors = np.linalg.eigh(matrix(operator))
    return vectors * function(levels) @ vectors.conj().T
