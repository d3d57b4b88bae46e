"""A simulator that holds only the occupied basis states, and runs a circuit gate by gate.

Each qubit is an array with its bit in every such state. It uses no code of the package.
"""

from collections import Counter

import numpy as np

PHASES = {"z": -1, "s": 1j, "sdg": -1j, "t": 1j**0.5, "tdg": 1j**-0.5}
TOFFOLIS = ("ccx", "ccz", "cswap")


class FewStates:
    """Starts in a basis state, or in several with some amplitudes. Outcomes are drawn at random."""

    def __init__(self, num_qubits, states, amplitudes=None, seed=0):
        self.bits = [
            np.array([state >> k & 1 for state in states], bool) for k in range(num_qubits)
        ]
        self.amplitudes = np.array([1] if amplitudes is None else amplitudes, dtype=complex)
        self.rng = np.random.default_rng(seed)
        # A basis state is known by the sum of a random number for each qubit that is 1.
        self.keys = self.rng.integers(2**63, size=num_qubits, dtype=np.uint64)
        self.outcomes = Counter()
        self.most_states = 0

    def run(self, circuit, qubits=None, clbits=None, measured=None):
        wire = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
        slot = dict(zip(circuit.clbits, clbits or range(circuit.num_clbits), strict=True))
        measured = {} if measured is None else measured
        self.amplitudes = self.amplitudes * np.exp(1j * float(circuit.global_phase))
        for item in circuit.data:
            wires = [wire[qubit] for qubit in item.qubits]
            slots = [slot[clbit] for clbit in item.clbits]
            if item.name == "measure":
                measured[slots[0]] = self.measure(*wires)
            elif item.name == "if_else":
                bit, wanted = item.operation.condition
                if measured[slot[bit]] == wanted:
                    self.run(item.operation.blocks[0], wires, slots, measured)
            elif item.name == "for_loop":
                for _ in item.operation.params[0]:
                    self.run(item.operation.blocks[0], wires, slots, measured)
            elif not item.is_standard_gate():
                self.run(item.operation.definition, wires, slots, measured)
            else:
                self.apply(item, wires)
        return self

    def apply(self, item, wires):
        name, bits = item.name, self.bits
        *controls, target = wires
        if name in ("x", "cx", "ccx", "cz", "cy", "y"):
            where = np.logical_and.reduce([bits[control] for control in controls])
            if name[-1] in "zy":
                self.amplitudes = self.amplitudes * np.where(where & bits[target], -1, 1)
            if name[-1] == "y":
                self.amplitudes = self.amplitudes * np.where(where, 1j, 1)
            if name[-1] in "xy":
                bits[target] = bits[target] ^ where
        elif name == "cswap":
            differ = bits[wires[0]] & (bits[wires[1]] ^ bits[target])
            bits[wires[1]], bits[target] = bits[wires[1]] ^ differ, bits[target] ^ differ
        elif name in PHASES or name == "p":
            phase = np.exp(1j * item.params[0]) if name == "p" else PHASES[name]
            self.amplitudes = self.amplitudes * np.where(bits[target], phase, 1)
        elif not controls:
            self.mix(item.matrix, target)
        else:
            self.run(item.operation.definition, wires)

    def mix(self, matrix, target):
        """Apply any gate of one qubit."""
        keys = np.zeros(len(self.amplitudes), dtype=np.uint64)
        for qubit, column in enumerate(self.bits):
            if qubit != target and column.any():
                keys += self.keys[qubit] * column
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        pairs = np.zeros((len(first), 2), dtype=complex)
        pairs[group, self.bits[target].astype(int)] = self.amplitudes
        pairs = pairs @ matrix.T
        rows, values = np.nonzero(np.abs(pairs) > 1e-13)
        self.keep(first[rows])
        self.bits[target], self.amplitudes = values == 1, pairs[rows, values]
        self.most_states = max(self.most_states, len(rows))

    def measure(self, qubit):
        chance = np.sum(np.abs(self.amplitudes[self.bits[qubit]]) ** 2)
        outcome = int(self.rng.random() < chance)
        self.outcomes[outcome] += 1
        self.keep(np.flatnonzero(self.bits[qubit] == outcome))
        self.amplitudes = self.amplitudes / np.sqrt(chance if outcome else 1 - chance)
        return outcome

    def keep(self, rows):
        self.bits = [column[rows] for column in self.bits]
        self.amplitudes = self.amplitudes[rows]

    def read(self, qubits):
        """Return the number that some qubits hold, in each state."""
        numbers = np.zeros(len(self.amplitudes), dtype=object)
        for place, qubit in enumerate(qubits):
            numbers += self.bits[qubit].astype(object) * (1 << place)
        return numbers

    def project(self, num_qubits):
        """Return the amplitudes of the lowest qubits, where all others are 0."""
        is_clear = ~np.any([np.zeros_like(self.bits[0]), *self.bits[num_qubits:]], axis=0)
        vector = np.zeros(2**num_qubits, dtype=complex)
        vector[self.read(range(num_qubits))[is_clear].astype(int)] = self.amplitudes[is_clear]
        return vector


def count_operations(circuit):
    """Count the standard gates, with those in boxes, branches and loops."""
    counts = Counter()
    for item in circuit.data:
        if item.name == "for_loop":
            inner = count_operations(item.operation.blocks[0])
            counts.update({name: len(item.operation.params[0]) * n for name, n in inner.items()})
        elif item.name == "if_else":
            counts.update(item.operation.blocks[0].count_ops())
        elif item.is_standard_gate() or item.name in ("measure", "reset"):
            counts[item.name] += 1
        else:
            counts.update(count_operations(item.operation.definition))
    return counts


def count_toffolis(circuit):
    counts = count_operations(circuit)
    return sum(counts[name] for name in TOFFOLIS)
