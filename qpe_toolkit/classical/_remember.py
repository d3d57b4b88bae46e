"""Keep the result of a search for as long as the frozen value that it was made for."""

import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

_Subject = TypeVar("_Subject")
_Result = TypeVar("_Result")


def remember(search: Callable[[_Subject], _Result]) -> Callable[[_Subject], _Result]:
    """Run a search once for each Hamiltonian or problem, without writing into that.

    The result must not refer to the subject, or neither would ever be freed.
    """
    results: dict[int, _Result] = {}

    @functools.wraps(search)
    def look_up(subject: _Subject) -> _Result:
        key = id(subject)
        if key not in results:
            results[key] = search(subject)
            weakref.finalize(subject, results.pop, key, None)
        return results[key]

    return look_up
