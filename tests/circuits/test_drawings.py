"""A controlled power is drawn as what it is, and behaves as a gate of Qiskit's."""

import io
import re

import numpy as np
import pytest
from matplotlib.transforms import Bbox
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import ControlledGate, Parameter
from qiskit.circuit.library import PhaseGate, TGate
from qiskit.quantum_info import SparsePauliOp, random_unitary

import qpe_toolkit as qt
from tests import dense

H = SparsePauliOp(["XX", "ZI", "IY", "II"], [0.3, 0.5, 0.2, 0])
UNITARIES = {
    "gate": TGate(),
    "matrix": random_unitary(8, seed=1),
    "powers": qt.Powers(lambda k: PhaseGate(0.3 * k)),
    "ladder": qt.Trotter(H, 0.7, synthesis="ladder"),
    "first order": qt.Trotter(H, 0.7, order=1),
    "one step": qt.Trotter(H, 0.7),
    "even steps": qt.Trotter(H, 0.7, steps=2),
    "commuting": qt.Trotter(SparsePauliOp(["ZZ", "XX"], [0.3, 0.4]), 0.7),
    "walk": qt.BlockEncoding(dense.H1).walk(),
}


def block(unitary, power):
    circuit = qt.hadamard_test_circuit(unitary, power=power)
    return circuit.get_instructions(f"c_u_{power}")[0].operation


def matrix_of(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return dense.unitary_of(circuit)


def ink(text):
    """Return the box around a drawn text, without the spaces at its ends."""
    box, words = text.get_window_extent().frozen(), text.get_text()
    text.set_text(words.lstrip())
    left = box.x1 - text.get_window_extent().width
    text.set_text(words.rstrip())
    return Bbox.from_extents(left, box.y0, box.x0 + text.get_window_extent().width, box.y1)


@pytest.mark.parametrize("name", UNITARIES)
@pytest.mark.parametrize("power", [2, 3, 4])
def test_a_block_does_what_its_label_says(name, power):
    given = UNITARIES[name]
    once = matrix_of(block(given, 1))
    unitary = dense.unitary_of(given.circuit()) if hasattr(given, "circuit") else once[1::2, 1::2]
    gate = block(given, power)
    label = (gate.base_gate.label if isinstance(gate, ControlledGate) else gate.label).strip()
    if "/" in label:
        assert label in ("U^(±3/2)", "U^(-3/2) or U^(3/2)")
        squares = np.linalg.matrix_power(matrix_of(gate), 2)
        matrix, exponents = squares, (-power, power)
    else:
        numbers = [int(digits) for digits in re.findall(r"-?\d+", label)]
        matrix = matrix_of(gate)
        exponents = (-numbers[0] * ("±" in label), numbers[0]) if len(numbers) == 1 else numbers
    assert isinstance(gate, ControlledGate) == (exponents[0] == 0)
    for control, exponent in enumerate(exponents):
        wanted = np.linalg.matrix_power(unitary, exponent)
        np.testing.assert_allclose(matrix[control::2, control::2], wanted, atol=1e-9)


@pytest.mark.parametrize("name", UNITARIES)
def test_no_label_touches_the_number_of_an_input(name):
    """With three bits, the QFT's label is level with the number of its middle input."""
    figure = qt.qpe_circuit(UNITARIES[name], 3, window="sine").draw("mpl", fold=-1)
    drawn = [(text.get_text(), ink(text)) for text in figure.axes[0].texts]
    numbers = [box for words, box in drawn if words.isdigit()]
    labels = {words.strip(): box for words, box in drawn if re.search("QFT|U|W", words)}
    assert "QFT†" in labels
    assert not [words for words, box in labels.items() if box.padded(2).count_overlaps(numbers)]


def test_the_textbook_circuit_has_its_dots():
    circuit = qt.qpe_circuit(TGate(), 4, "1")
    text = str(circuit.draw(fold=-1))
    assert text.count("■") == 4
    assert re.findall(r"U\^\d+", text) == ["U^1", "U^2", "U^4", "U^8"]
    labels = {text.get_text() for text in circuit.draw("mpl").axes[0].texts}
    assert {"U^1", "U^8"} <= labels


@pytest.mark.parametrize("name", ["gate", "matrix", "ladder"])
def test_a_dotted_power_is_inverted_controlled_and_stored(name):
    circuit = qt.qpe_circuit(UNITARIES[name], 2, measure=False)
    stored = io.BytesIO()
    qpy.dump(circuit, stored)
    wanted, gate = dense.unitary_of(circuit), block(UNITARIES[name], 2)
    loaded = qpy.load(io.BytesIO(stored.getvalue()))[0]
    np.testing.assert_allclose(dense.unitary_of(loaded), wanted, atol=1e-9)
    np.testing.assert_allclose(dense.unitary_of(circuit.inverse()), wanted.conj().T, atol=1e-9)
    twice = matrix_of(gate.control(1, annotated=False))
    np.testing.assert_allclose(twice, dense.controlled(matrix_of(gate)), atol=1e-9)


def test_binding_a_dotted_power_leaves_the_original_unbound():
    def built(time):
        return qt.qpe_circuit(qt.Trotter(H, time, synthesis="ladder"), 2, measure=False)

    symbolic = built(Parameter("t"))
    for time in (0.3, 0.9):
        bound = dense.unitary_of(symbolic.assign_parameters([time]))
        np.testing.assert_allclose(bound, dense.unitary_of(built(time)), atol=1e-10)
