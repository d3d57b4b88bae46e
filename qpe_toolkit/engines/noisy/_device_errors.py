"""The noise that Aer derives from a device's calibration."""

from typing import Any

from qiskit.transpiler import Target


def list_device_errors(target: Target, qubits: set[int]) -> tuple[list[Any], list[Any]]:
    """Return Aer's errors for a device's gates on some qubits, and for their read-out."""
    from qiskit_aer.noise import device

    part = _restrict_target(target, qubits)
    gate_errors = device.basic_device_gate_errors(target=part)
    return gate_errors, device.basic_device_readout_errors(target=part)


def _restrict_target(target: Target, used_qubits: set[int]) -> Target:
    """Keep only the instructions on some qubits, with their calibration."""
    part = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    for name in target.operation_names:
        calibrations = {
            qubits: calibration
            for qubits, calibration in target[name].items()
            if qubits and used_qubits.issuperset(qubits)
        }
        if calibrations:
            part.add_instruction(target.operation_from_name(name), calibrations, name=name)
    return part
