"""The schedules of Suzuki's product formulas."""

from qpe_toolkit._checks import require_integer

#: A step of this order already sweeps the terms 6,250 times.
MAX_ORDER = 12


def require_order(order: object) -> int:
    """Return ``order``, which must be 1 or even."""
    number = require_integer("order", order, most=MAX_ORDER)
    if number > 1 and number % 2:
        raise ValueError(f"order must be 1 or even, got {number}")
    return number


def outer_fraction(order: int) -> float:
    """Return the p of S_k(t) = S_{k−2}(pt)² S_{k−2}((1 − 4p)t) S_{k−2}(pt)²."""
    return 1 / (4 - 4 ** (1 / (order - 1)))


def second_order_fractions(order: int) -> list[float]:
    """Return the lengths of the second-order steps that make one step of an even order."""
    if order == 2:
        return [1.0]
    p = outer_fraction(order)
    inner = second_order_fractions(order - 2)
    return [outer * fraction for outer in (p, p, 1 - 4 * p, p, p) for fraction in inner]


def schedule(num_layers: int, order: int) -> list[tuple[int, float]]:
    """Return one step as (layer, fraction of the step's time), with repeats in a row merged."""
    if order == 1:
        return [(layer, 1.0) for layer in range(num_layers)]
    stages: list[tuple[int, float]] = []
    for fraction in second_order_fractions(order):
        for layer in (*range(num_layers), *reversed(range(num_layers))):
            before = stages.pop()[1] if stages and stages[-1][0] == layer else 0.0
            stages.append((layer, before + fraction / 2))
    return stages


def rotations_per_step(layer_sizes: list[int], order: int) -> int:
    """Count the rotations that a step adds to a run. Two steps in a row share a layer."""
    if order == 1 or len(layer_sizes) < 2:
        return sum(layer_sizes)
    return 5 ** (order // 2 - 1) * (2 * sum(layer_sizes) - layer_sizes[0] - layer_sizes[-1])
