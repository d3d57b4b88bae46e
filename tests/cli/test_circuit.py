"""What ``qpe circuit`` writes."""

import json
from pathlib import Path

import pyqasm
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit_ibm_runtime import fake_provider

import qpe_toolkit as qt
from tests import dense

SMALL = "--example h2 --taper --precision 0.1 --gap 1.5"


def read(path, version):
    text = Path(path).read_text()
    pyqasm.loads(text).validate()
    return qasm2.loads(text, strict=True) if version == 2 else qasm3.loads(text)


def gates_of(circuit):
    """Each gate's name and the numbers of its qubits, inside branches too."""
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if item.is_control_flow():
            for name, inner in gates_of(item.operation.blocks[0]):
                yield name, tuple(qubits[k] for k in inner)
        else:
            yield item.name, qubits


def without_idle_qubits(circuit):
    busy = list(dict.fromkeys(qubit for item in circuit.data for qubit in item.qubits))
    small = QuantumCircuit(busy, *circuit.cregs)
    for item in circuit.data:
        small.append(item)
    return small


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("device", "method"), [("Brisbane", "textbook"), ("Torino", "iterative"), (None, "textbook")]
)
@pytest.mark.slow
def test_the_file_runs_on_its_device_and_gives_the_energy(qpe, version, device, method):
    backend = f"--backend fake_{device.lower()}" if device else ""
    done = qpe(f"circuit {SMALL} --method {method} --qasm-version {version} {backend} -o h2.qasm")
    assert (done.status, done.err) == (0, "")
    circuit = read("h2.qasm", version)
    if device:
        target = getattr(fake_provider, f"Fake{device}")().target
        assert all(target.instruction_supported(*gate) for gate in set(gates_of(circuit)))
        assert version == 2 or "measure $" in Path("h2.qasm").read_text()
    plan, masses = (
        qt.load_plan("h2.plan.json"),
        dense.branching_distribution(without_idle_qubits(circuit)),
    )
    counts = {f"{k:0{plan.num_bits}b}": round(plan.shots * p) for k, p in enumerate(masses)}
    Path("counts.json").write_text(json.dumps([counts]))
    assert qpe("analyze h2.plan.json counts.json -o result.json").status == 0
    result = qt.load_result("result.json")
    assert dense.holds(result, dense.FULL_CI["h2"])
    assert dense.reach(result) <= 0.1


def test_every_file_is_written_before_anything_is_printed(qpe, monkeypatch):
    def closed_pipe(text):
        raise OSError("nothing can be printed")

    qpe(f"circuit {SMALL} --method robust -o h2.qasm")
    earlier = Path("h2.plan.json").read_bytes()
    monkeypatch.setattr("qpe_toolkit.cli._plan.warn", closed_pipe)
    assert "nothing can be printed" in qpe(f"circuit {SMALL} -o h2.qasm").err
    assert read("h2.qasm", 3).num_clbits == qt.load_plan("h2.plan.json").num_bits
    assert Path("h2.plan.1.json").read_bytes() == earlier
