"""Checks of arguments. Each takes an argument's name and value, and returns it as a plain type."""

import math
import numbers
from collections.abc import Collection, Iterable

import numpy as np

Seed = int | np.random.Generator | None
#: Counts up to this are exact in every engine's arithmetic, and no device takes more.
_MAX_SHOTS = 10**9


def require_real(name: str, value: object) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def require_numbers(name: str, value: object) -> np.ndarray:
    """Return an array of any shape, whose entries are real or complex numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array, got uneven rows") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, got entries of {array.dtype}")
    return array


def require_reals(name: str, value: object) -> np.ndarray:
    """Return one number, or a list of at least one, as an array of finite floats."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]
    reals = [require_real(name, number) for number in value]
    if not reals:
        raise ValueError(f"{name} must hold at least one number")
    return np.array(reals)


def require_positive(name: str, value: object) -> float:
    """Return ``value`` as a finite float above zero."""
    number = require_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def require_probability(name: str, value: object) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    number = require_real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie between 0 and 1, got {value}")
    return number


def require_integer(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """Return ``value`` as an int from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {number}")
    if most is not None and number > most:
        raise ValueError(f"{name} must be at most {most:,}, got {number:,}")
    return number


def require_shots(shots: object) -> int:
    """Return a number of shots."""
    return require_integer("shots", shots, most=_MAX_SHOTS)


def require_flag(name: str, value: object) -> bool:
    """Return ``value``, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def require_switch(name: str, value: object) -> bool:
    """Return a flag that may also be 1, 0 or None. A text or a list would pass for True."""
    if value is None or (isinstance(value, numbers.Integral) and value in (0, 1)):
        return bool(value)
    return require_flag(name, value)


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value``, which must be one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, got {value!r}")
    return value


def make_random_generator(seed: Seed) -> np.random.Generator:
    """Return the generator for a user's ``seed``."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = require_integer("seed", seed, least=0)
    return np.random.default_rng(seed)
