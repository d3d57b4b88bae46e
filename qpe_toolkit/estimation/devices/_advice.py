"""Where a plan does not suit a device, name one that does."""

import contextlib
from collections.abc import Iterator

from qpe_toolkit._errors import TooLargeError, collected_warnings
from qpe_toolkit._tables import unit_text
from qpe_toolkit.engines._choice import BackendLike, is_device
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.devices._search import MIN_WEIGHT, SECONDS, plan_for_device


def what_would_work(design: Design, backend: BackendLike) -> str:
    """Say what `plan_for_device` makes of a design's problem, or return "" if it cannot tell."""
    problem, weight = design.problem, max(design.method.min_weight, MIN_WEIGHT)
    confidence = design.method.confidence
    try:
        with collected_warnings():
            plan = plan_for_device(
                problem, backend=backend, confidence=confidence, gap=design.gap, min_weight=weight
            )
    except TooLargeError as refusal:
        return f"By plan_for_device, {refusal}"
    except ValueError:
        return ""
    tapered = " with tapering" * (plan.problem.num_qubits < problem.num_qubits)
    return (
        f"The {plan.method} method{tapered} reaches about {plan.precision:g}"
        f"{unit_text(problem.unit)} here: use plan_for_device with seconds={SECONDS:g} and "
        f"min_weight={weight:g}, or --seconds {SECONDS:g} in place of --precision"
    )


@contextlib.contextmanager
def refusals_advised(design: Design, backend: BackendLike) -> Iterator[None]:
    """Add `what_would_work` to a device's refusal of a design."""
    try:
        yield
    except TooLargeError as refusal:
        if not is_device(backend) or not (advice := what_would_work(design, backend)):
            raise
        raise TooLargeError(f"{refusal}. {advice}") from None
