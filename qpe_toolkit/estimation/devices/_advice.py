"""Where a plan does not suit a device, name one that does."""

import contextlib
from collections.abc import Iterator

from qpe_toolkit._errors import TooLargeError, collect_warnings
from qpe_toolkit._tables import format_unit
from qpe_toolkit.engines._choice import BackendLike, is_device
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.devices._search import MIN_WEIGHT, SECONDS, find_best_design


def suggest_device_plan(design: Design, backend: BackendLike) -> str:
    """Say what `plan_for_device` makes of a design's problem, or return "" if it cannot tell."""
    problem = design.problem
    min_weight = max(design.method.min_weight, MIN_WEIGHT)
    try:
        with collect_warnings():
            better = find_best_design(
                problem,
                None,
                backend=backend,
                seconds=SECONDS,
                confidence=design.method.confidence,
                gap=design.gap,
                min_weight=min_weight,
            )
    except TooLargeError as refusal:
        return f"By plan_for_device, {refusal}"
    except ValueError:
        # The device states no gate times, or H is a constant.
        return ""
    tapering = " with tapering" if better.problem.num_qubits < problem.num_qubits else ""
    return (
        f"The {better.method.name} method{tapering} reaches about {better.precision:g}"
        f"{format_unit(problem.unit)} here: use plan_for_device with seconds={SECONDS:g} and "
        f"min_weight={min_weight:g}, or --seconds {SECONDS:g} in place of --precision"
    )


@contextlib.contextmanager
def advise_on_refusal(design: Design, backend: BackendLike) -> Iterator[None]:
    """Add `suggest_device_plan` to a device's refusal of a design."""
    try:
        yield
    except TooLargeError as refusal:
        advice = suggest_device_plan(design, backend) if is_device(backend) else ""
        if not advice:
            raise
        raise TooLargeError(f"{refusal}. {advice}") from None
