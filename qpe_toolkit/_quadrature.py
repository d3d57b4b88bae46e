"""What the Lanczos engine is asked for, and what it says of its own error."""

from dataclasses import dataclass
from typing import NamedTuple

from qpe_toolkit._checks import require_integer

#: In an exhaustive run, each low node lies within so many bins of a true level.
NODE_BINS = 0.25


@dataclass(frozen=True)
class Aim:
    """What the analysis of an experiment can resolve. Lengths are in turns of the phase.

    Attributes:
        min_weight: The weight from which a peak may be the answer.
        bin: The length of a bin.
        half_width: How far an interval may extend to either side.
        lowest_levels: If not 0, the answer is so many of the lowest levels, and no others count.
    """

    min_weight: float
    bin: float
    half_width: float
    lowest_levels: int = 0


@dataclass(frozen=True)
class QuadratureBound:
    r"""How far the outcomes of ``backend="lanczos"`` may lie from those of the circuit.

    That engine puts the nodes of a Gauss quadrature in place of the levels of $U$. Both figures are
    proven bounds, from the Christoffel function $\lambda(\theta)$ of the quadrature:

    $$|F(\theta) - F_\text{nodes}(\theta)| \le \lambda(\theta)$$

    Here $F$ is the cumulative weight of the levels in the initial state.

    Attributes:
        nodes: How many nodes the quadrature has.
        weight: The largest error in the weight of any range of levels, once the ends of that range
            may move by a twentieth of a bin.
        probability: The largest error in the probability of any set of outcomes of any one circuit.
            It is about the weight of all nodes that have not converged.

    References:
        - Chen, Trogdon and Ubaru, Analysis of stochastic Lanczos quadrature for spectrum
          approximation, arXiv:2105.06595.
    """

    nodes: int
    weight: float
    probability: float

    def __post_init__(self) -> None:
        require_integer("nodes", self.nodes)
        if not (self.weight >= 0 and self.probability >= 0):
            raise ValueError("the errors of a quadrature must not be negative")


class Node(NamedTuple):
    """A node of the quadrature, or several that coincide.

    Attributes:
        phase: Where it lies, in turns.
        weight: Its weight.
        converged: Whether that weight is a true level's, or that of a few close together.
        reach: If so, they lie within so many turns. If not, this is the signed distance to the
            nearest node of the step, and between two nodes there is always a true level.
    """

    phase: float
    weight: float
    converged: bool
    reach: float


@dataclass(frozen=True)
class Quadrature:
    """The nodes from which the shots of a run were drawn, and the bound on their error."""

    bound: QuadratureBound
    nodes: tuple[Node, ...]

    def __post_init__(self) -> None:
        if not self.nodes:
            raise ValueError("the quadrature has no nodes")
        for node in self.nodes:
            if not (node.phase >= 0 and node.weight >= 0):
                raise ValueError("the phase and the weight of a node must not be negative")
