"""``trotter_error="bound"``: the steps come from a proven bound on how far a level moves."""

from dataclasses import dataclass

from qpe_toolkit._tables import Rows
from qpe_toolkit.estimation._design import Design, TrotterError
from qpe_toolkit.estimation.encodings._base import Request


@dataclass(frozen=True)
class Bound(TrotterError):
    """A proven error. The other kinds fall back on it, and the report then says so.

    Attributes:
        replaces_measurement: Whether a measured error was asked for.
        remark: Why an estimate was not used, if one was asked for.
    """

    replaces_measurement: bool = False
    remark: str = ""

    @classmethod
    def plan(cls, proven: Design, request: Request) -> Design:
        """Keep the design that the encoding has planned."""
        return proven

    def describe(self) -> str:
        """Say that the error is proven."""
        if self.replaces_measurement:
            return "proven, since a measured one would save nothing or be unsafe"
        return "proven"

    def list_remarks(self) -> Rows:
        """Say why an estimate was not used."""
        return [("estimate", self.remark)] if self.remark else []
