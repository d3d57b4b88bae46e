"""Lists of interchangeable classes, such as the methods, in which one line adds a new one."""

import pkgutil
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Listing:
    """Classes by the names that users write and stored files hold.

    The classes are named and not imported, so that the command's help appears without Qiskit.

    Attributes:
        package: The package whose modules define the classes.
        entries: For each name, its class as ``module:Class``, and a few words about it.
        internal: Further such entries, which only the toolkit chooses, and no user names.
    """

    package: str
    entries: dict[str, tuple[str, str]]
    internal: dict[str, tuple[str, str]] = field(default_factory=dict)

    def find_class(self, name: str) -> Any:
        """Import the class that is listed under a name."""
        place, _ = (self.entries | self.internal)[name]
        return pkgutil.resolve_name(f"{self.package}.{place}")

    def find_name(self, instance: object) -> str:
        """Return the name under which an instance's class is listed."""
        kind = type(instance)
        for name, (place, _) in (self.entries | self.internal).items():
            if f"{self.package}.{place}" == f"{kind.__module__}:{kind.__name__}":
                return name
        raise ValueError(f"{kind.__name__} is not listed among the classes of {self.package}")
