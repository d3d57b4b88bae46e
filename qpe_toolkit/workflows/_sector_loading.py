"""Read a problem and choose its sector, as the command and a sweep do."""

from collections.abc import Callable, Mapping
from typing import Any

from qpe_toolkit._errors import NoElectronsToReplaceError
from qpe_toolkit.problems._problem import Problem

#: Both `load` and `Problem.in_sector` take these.
_SHARED_OPTIONS = "electrons", "spin"


def load_in_sector(
    read: Callable[..., Problem], load_options: Mapping[str, Any], sector: Mapping[str, Any]
) -> Problem:
    """Call ``read`` with the arguments of `load`, and apply those of `Problem.in_sector`.

    A saved problem, or terms that state no electrons, cannot be read with other electrons or
    another spin. There those two choose the sector.
    """
    try:
        problem = read(**load_options)
    except NoElectronsToReplaceError:
        shared = {name: load_options.get(name) for name in _SHARED_OPTIONS}
        given = {name: option for name, option in shared.items() if option is not None}
        if not given:
            raise
        problem = read(**{**load_options, **dict.fromkeys(given)})
        sector = {**given, **sector}
    return problem.in_sector(**sector) if sector else problem
