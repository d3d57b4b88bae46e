"""What an engine knows of its noise, and the inference is told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Noise:
    """What is known of the noise in some counts.

    Attributes:
        present: Whether their source has any. If None, the counts have to tell.
        fidelity: The expected fidelity of the shallowest circuit, if there is a figure.
    """

    present: bool | None = False
    fidelity: float | None = None

    @classmethod
    def expected(cls, fidelities: list[float], known_of: bool) -> "Noise":
        """Build from the fidelities of a job's circuits, which are 1 where nothing is known."""
        if min(fidelities) < 1:
            return cls(True, max(fidelities))
        return cls(known_of or None)
