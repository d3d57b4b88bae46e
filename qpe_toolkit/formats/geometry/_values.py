"""The numbers of a geometry: as programs print them, or as arithmetic on a Z-matrix's variables."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._text import quote

#: With a decimal point or comma, and an exponent as C, Fortran or Mathematica writes it.
_NUMBER = re.compile(
    r"[-+]?+(?:[0-9]++(?:[.,][0-9]*+)?+|\.[0-9]++)(?:(?:[eEdD]|\*\^)[-+]?[0-9]++)?"
)
_INTEGER = re.compile(r"[-+]?[0-9]{1,9}")
NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
#: No coordinate needs a longer expression, and the limit bounds the depth of its tree.
_LONGEST = 200


def is_number(field: str) -> bool:
    """Tell whether a field is one number."""
    return _NUMBER.fullmatch(field) is not None


def is_integer(field: str) -> bool:
    """Tell whether a field is a number that is written with digits alone."""
    return _INTEGER.fullmatch(field) is not None


def read_value(field: str, line: int, variables: Mapping[str, float] | None = None) -> float:
    """Return a field's number. Given ``variables``, in lower case, it may be arithmetic on them."""
    if is_number(field):
        number = float(re.sub(r"[dD]|\*\^", "e", field.replace(",", ".")))
    elif variables is None or len(field) > _LONGEST:
        raise FormatError(f"line {line}: {quote(field)} is not a number")
    else:
        try:
            number = _calculate(ast.parse(field, mode="eval").body, variables)
        except KeyError as error:
            raise FormatError(
                f"line {line}: {error} is not a number, and no line gives it a value"
            ) from None
        except (SyntaxError, ValueError, ArithmeticError):
            raise FormatError(f"line {line}: {quote(field)} is not a number") from None
    if not math.isfinite(number):
        raise FormatError(f"line {line}: the number {quote(field)} is not finite")
    return number


def _calculate(node: ast.expr, variables: Mapping[str, float]) -> float:
    """Work out sums, products and powers. Nothing else is followed, so no text is run."""
    match node:
        case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            if name.lower() not in variables:
                raise KeyError(name)
            return variables[name.lower()]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_calculate(operand, variables))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_calculate(left, variables), _calculate(right, variables))
    raise ValueError("not arithmetic")
