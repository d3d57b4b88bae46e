"""Turn the toolkit's values into JSON and back, with cattrs.

A frozen dataclass or a named tuple needs no code of its own. It is stored by the names and the type
annotations of its fields, and is checked by its own ``__post_init__`` when it is read. Those names
are therefore part of a released format: `tests/workflows/stored` has files that must keep opening.
A field that is added later needs a default.
"""

import dataclasses
import functools
import math
import typing
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from qpe_toolkit._checks import require_flag, require_real
from qpe_toolkit._listings import Listing
from qpe_toolkit.storage._arrays import read_array, write_array

if TYPE_CHECKING:
    import cattrs

#: A JSON object.
Value = dict[str, Any]
_Type = TypeVar("_Type")
_Form = TypeVar("_Form")


class _Conversion(NamedTuple):
    """How one type is written as JSON, and read from it."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


#: The conversions that `store_as` and `store_kinds` set. Each holds for just its type, and not for
#: the subclasses of that.
_CONVERSIONS: dict[Any, _Conversion] = {}


def to_stored(value: Any, declared: Any = None) -> Any:
    """Return a value as plain JSON. Name the ``declared`` type where the reader knows only that."""
    return _build_converter().unstructure(value, declared)


def from_stored(stored: Any, declared: type[_Type]) -> _Type:
    """Undo `to_stored`. A key that is missing or unknown, or a wrong type, is an error."""
    from cattrs import ForbiddenExtraKeysError

    try:
        return _build_converter().structure(stored, declared)
    except ForbiddenExtraKeysError as error:
        raise ValueError(f"{min(error.extra_fields)!r} is an unknown key") from None


def store_as(
    kind: type[_Type],
    form: type[_Form],
    to_form: Callable[[_Type], _Form],
    from_form: Callable[[_Form], _Type],
) -> None:
    """Store a class that is no plain dataclass by way of a ``form`` that is one."""
    _CONVERSIONS[kind] = _Conversion(
        lambda value: to_stored(to_form(value), form),
        lambda stored: from_form(from_stored(stored, form)),
    )


def store_kinds(base: type, listing: Listing) -> None:
    """Store a field of the type ``base`` with the name under which its subclass is listed."""

    def write(value: Any) -> Value:
        return {"kind": listing.find_name(value), **to_stored(value)}

    def read(stored: Value) -> Any:
        fields = dict(stored)
        return from_stored(fields, listing.find_class(fields.pop("kind")))

    _CONVERSIONS[base] = _Conversion(write, read)


@functools.cache
def _build_converter() -> "cattrs.Converter":
    """Set cattrs up when it is first needed, since a run that stores nothing need not import it."""
    import cattrs
    from cattrs.cols import is_namedtuple
    from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn

    converter = cattrs.Converter(
        forbid_extra_keys=True,
        detailed_validation=False,
        unstruct_collection_overrides={tuple: list},
    )

    def name_keys(kind: Any) -> dict[str, Any]:
        """A private field is stored without its underscore."""
        private = [field.name for field in dataclasses.fields(kind) if field.name.startswith("_")]
        return {name: cattrs.override(rename=name.lstrip("_")) for name in private}

    def make_dataclass_writer(kind: Any) -> Callable[[Any], Value]:
        return make_dict_unstructure_fn(kind, converter, **name_keys(kind))

    def make_dataclass_reader(kind: Any) -> Callable[[Any, Any], Any]:
        read = make_dict_structure_fn(kind, converter, **name_keys(kind))
        return lambda stored, _: read(_require_object(stored), kind)

    converter.register_unstructure_hook_factory(dataclasses.is_dataclass, make_dataclass_writer)
    converter.register_structure_hook_factory(dataclasses.is_dataclass, make_dataclass_reader)
    converter.register_unstructure_hook_func(is_namedtuple, _write_named_tuple)
    converter.register_structure_hook_func(is_namedtuple, _read_named_tuple)
    # Of two hooks that fit a type, the later one wins.
    converter.register_unstructure_hook_factory(
        _CONVERSIONS.__contains__, lambda kind: _CONVERSIONS[kind].write
    )
    converter.register_structure_hook_func(
        _CONVERSIONS.__contains__, lambda stored, kind: _CONVERSIONS[kind].read(stored)
    )
    for kind, conversion in _PLAIN_VALUES.items():
        converter.register_unstructure_hook(kind, conversion.write)
        converter.register_structure_hook(kind, _ignore_type(conversion.read))
    return converter


def _ignore_type(read: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    """A hook of cattrs is also given the type that it is to read."""
    return lambda stored, _: read(stored)


def _write_named_tuple(value: Any) -> Value:
    declared = typing.get_type_hints(type(value))
    return {name: to_stored(item, declared[name]) for name, item in value._asdict().items()}


def _read_named_tuple(stored: Any, kind: Any) -> Any:
    declared = typing.get_type_hints(kind)
    items = _require_object(stored).items()
    return kind(**{name: from_stored(item, declared[name]) for name, item in items})


def _require_object(stored: Any) -> Value:
    if not isinstance(stored, dict):
        raise TypeError(f"expected names with their values, got {str(stored)[:40]}")
    return stored


# By itself cattrs would call float, int, str or bool on whatever a file holds.


def _write_float(number: float) -> float | str:
    """JSON has no infinity and no NaN, so those are stored as words."""
    return float(number) if math.isfinite(number) else str(float(number))


def _read_float(stored: Any) -> float:
    if stored in ("inf", "-inf", "nan"):
        return float(stored)
    return require_real("a stored number", stored)


def _read_complex(stored: Any) -> complex:
    real, imag = stored
    return complex(_read_float(real), _read_float(imag))


def _read_integer(stored: Any) -> int:
    """JSON has one kind of number, so another program may write 4 as 4.0."""
    if type(stored) is float and stored.is_integer():
        return int(stored)
    if type(stored) is not int:
        raise TypeError(f"expected an integer, got {stored!r}")
    return stored


def _read_text(stored: Any) -> str:
    if not isinstance(stored, str):
        raise TypeError(f"expected a text, got {stored!r}")
    return stored


def _write_complex(number: complex) -> list[float | str]:
    return [_write_float(number.real), _write_float(number.imag)]


def _read_flag(stored: Any) -> bool:
    return require_flag("a stored flag", stored)


_PLAIN_VALUES: dict[type, _Conversion] = {
    np.ndarray: _Conversion(write_array, read_array),
    float: _Conversion(_write_float, _read_float),
    complex: _Conversion(_write_complex, _read_complex),
    int: _Conversion(int, _read_integer),
    bool: _Conversion(bool, _read_flag),
    str: _Conversion(str, _read_text),
}
