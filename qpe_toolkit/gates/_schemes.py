"""The schemes of product formulas: for how long each sweep through the terms acts."""

import itertools
from dataclasses import dataclass

from qpe_toolkit._checks import require_choice, require_integer

#: A step of this order already sweeps the terms 6,250 times.
MAX_ORDER = 12
SCHEMES = ("suzuki", "ostmeyer")

#: The times of A, B, A and B with which Ostmeyer's fourth-order step for A + B begins. It has five
#: stages of B, as Suzuki's has, and its times minimise the leading error (arXiv:2211.02691).
_OSTMEYER = 0.09257547473195787, 0.2540996315529392, 0.4627160310210738, -0.1676517240119692


def require_order(order: object) -> int:
    """Return ``order``, which must be 1 or even."""
    number = require_integer("order", order, most=MAX_ORDER)
    if number > 1 and number % 2:
        raise ValueError(f"order must be 1 or even, got {number}")
    return number


@dataclass(frozen=True)
class Scheme:
    """One step as sweeps through the layers, forward and backward in turn.

    Above order 1 the second half of a step mirrors the first, so that S(−δ) = S(δ)†.
    """

    order: int
    name: str = "suzuki"

    def __post_init__(self) -> None:
        require_choice("scheme", self.name, SCHEMES)
        if self.name == "ostmeyer" and self.order != 4:
            raise ValueError(f"the ostmeyer scheme has order 4, got order {self.order}")

    @property
    def sweeps(self) -> list[float]:
        """Each sweep's fraction of the step's time."""
        if self.order == 1:
            return [1.0]
        if self.name == "suzuki":
            sweeps = []
            for fraction in _list_second_order_steps(self.order):
                sweeps += [fraction / 2, fraction / 2]
            return sweeps
        # Each time of A or of B is that of the two sweeps that meet there.
        half = [_OSTMEYER[0]]
        for time in _OSTMEYER[1:]:
            half.append(time - half[-1])
        half.append(0.5 - sum(half))
        return half + half[::-1]

    def schedule(self, num_layers: int) -> list[tuple[int, float]]:
        """Return one step as (layer, fraction of its time), with repeats in a row merged."""
        stages: list[tuple[int, float]] = []
        for index, fraction in enumerate(self.sweeps):
            layers = reversed(range(num_layers)) if index % 2 else range(num_layers)
            for layer in layers:
                if stages and stages[-1][0] == layer:
                    stages[-1] = (layer, stages[-1][1] + fraction)
                else:
                    stages.append((layer, fraction))
        return stages

    def count_step_rotations(self, layer_sizes: list[int]) -> int:
        """Count the rotations that a step adds to a run. Two steps in a row share a layer."""
        if self.order == 1 or len(layer_sizes) < 2:
            return sum(layer_sizes)
        there_and_back = 2 * sum(layer_sizes) - layer_sizes[0] - layer_sizes[-1]
        return 5 ** (self.order // 2 - 1) * there_and_back


def compute_suzuki_fraction(order: int) -> float:
    """Return the p of Suzuki's S_k(t) = S_{k−2}(pt)² S_{k−2}((1 − 4p)t) S_{k−2}(pt)²."""
    return 1 / (4 - 4 ** (1 / (order - 1)))


def _list_second_order_steps(order: int) -> list[float]:
    """Return the lengths of the second-order steps that make one of Suzuki's."""
    if order == 2:
        return [1.0]
    p = compute_suzuki_fraction(order)
    inner = _list_second_order_steps(order - 2)
    outer = (p, p, 1 - 4 * p, p, p)
    return [share * fraction for share, fraction in itertools.product(outer, inner)]
