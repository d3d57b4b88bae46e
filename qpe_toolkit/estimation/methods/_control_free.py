"""The control-free method: the robust method's signal, from circuits that do not control U."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from qpe_toolkit._checks import require_choice
from qpe_toolkit._counts import Histogram
from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits.signals._control_free import NUM_PHASES
from qpe_toolkit.circuits.signals._reference import (
    NoReferenceError,
    ReferenceExperiment,
    find_reference,
)
from qpe_toolkit.circuits.signals._reversal import (
    NoReversalError,
    ReversalExperiment,
    find_reversal,
)
from qpe_toolkit.estimation.methods._base import Forecast
from qpe_toolkit.estimation.methods._robust import Robust
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.product_formulas._trotter import Trotter
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._peaks import Reading, SideInformation
from qpe_toolkit.inference.histograms._sizing import round_up_shots

#: For each protocol, its words in a report.
_PROTOCOLS = {"reference": "against a reference state", "reversal": "by reversal"}
#: Errors about Z often leave a shot among the returns. So the returns decay as this power of the
#: signal's fidelity. Calibrated.
_RETURNS_EXPONENT = 0.85


class NeedsControlError(ValueError):
    """A problem cannot be measured without a control on its evolution."""


@dataclass(frozen=True)
class ControlFree(Robust):
    """Measure ⟨U^k⟩ as `reference_test_circuits` or `reversal_test_circuits` do.

    Attributes:
        protocol: ``"reference"`` or ``"reversal"``.
    """

    controls_evolution: ClassVar[bool] = False
    circuits_per_power: ClassVar[int] = NUM_PHASES
    #: What twirling leaves of pulses that turn 1% too far is a little below this. Calibrated.
    noise_shift: ClassVar[float] = 0.025
    default_mitigation: ClassVar[Mitigation] = Mitigation(twirling=True, decoupling=True)

    protocol: str = "reference"

    def suit_formula(self, formula: Trotter, state: State) -> Self:
        """Take a reference if there is one, since it needs no ancilla and drops faulty shots."""
        try:
            find_reference(formula, state)
        except NoReferenceError as no_reference:
            try:
                find_reversal(formula)
            except NoReversalError as no_reversal:
                raise NeedsControlError(
                    f"the evolution needs its control: {no_reference}; and {no_reversal}. "
                    "Use method='robust'"
                ) from None
            return replace(self, protocol="reversal")
        return replace(self, protocol="reference")

    @property
    def steps_multiple(self) -> int:
        """In a reversal each branch takes half of the steps."""
        return 1 if self._has_reference else 2

    @property
    def shares_steps(self) -> bool:
        """Whether a circuit has the gates of only half its steps."""
        return not self._has_reference

    @property
    def widths(self) -> list[int]:
        """Against a reference every qubit is measured, and in a reversal only the ancilla."""
        width = self.system_qubits if self._has_reference else 1
        return [width] * (NUM_PHASES * len(self.powers))

    def plan_shots(self) -> int:
        """Two circuits share the shots of one Hadamard test."""
        return round_up_shots(super().plan_shots() / 2)

    def build_experiment(self, unitary: Evolution, state: State) -> Experiment:
        """Return the tests."""
        assert isinstance(unitary, Trotter)
        experiment_class = ReferenceExperiment if self._has_reference else ReversalExperiment
        return experiment_class(unitary, state, self.powers)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Fit the counts of Hadamard tests that have the same means, and no less shot noise."""
        tests = []
        for first in range(0, len(counts), NUM_PHASES):
            real, imaginary, minus_real, minus_imaginary = counts[first : first + NUM_PHASES]
            tests += [_subtract(real, minus_real), _subtract(imaginary, minus_imaginary)]
        return super().read(tests, known, lowest=lowest)

    def forecast(self, fidelities: Sequence[float]) -> Forecast:
        """Expect what Hadamard tests with the same shots in all would give."""
        as_tests = replace(self, shots=2 * self.shots)
        return Robust.forecast(as_tests, fidelities[::2])

    def predict_variances(self, signal: np.ndarray, fidelities: np.ndarray) -> np.ndarray:
        """Against a reference, only the shots that return have any scatter."""
        if not self._has_reference:
            return super().predict_variances(signal, fidelities)
        squares = np.abs(signal) ** 2
        returns = fidelities**_RETURNS_EXPONENT * (1 + squares) / 2
        return (returns - fidelities**2 * squares / 2) / (2 * self.shots)

    def describe(self) -> str:
        """Name the protocol too."""
        return f"{_PROTOCOLS[self.protocol]}, {super().describe()}"

    def list_remedies(self) -> list[str]:
        """Opposite phases cancel a bias of the read-out, and a reference drops faulty shots."""
        remedies = ["read-out correction by opposite phases"]
        return [*remedies, "post-selection on the returns"] if self._has_reference else remedies

    def require_sound(self) -> None:
        """Check the protocol too."""
        super().require_sound()
        require_choice("protocol", self.protocol, _PROTOCOLS)

    @property
    def _has_reference(self) -> bool:
        return self.protocol == "reference"


def _subtract(counts: Histogram, opposite: Histogram) -> Histogram:
    """Pool two opposite phases. The shots that did not return count half for each outcome."""
    shots = sum(counts.values()) + sum(opposite.values())
    excess = counts.get(0, 0) - counts.get(1, 0) - opposite.get(0, 0) + opposite.get(1, 0)
    zeros = round((shots + excess) / 2)
    return {0: zeros, 1: shots - zeros}
