"""The value of a step's duration, for a stack that has to play it."""

import ast
import math
import operator
from collections.abc import Callable, Mapping

from obhl_client.errors import FormatError
from obhl_client.schemas.expressions import FUNCTIONS

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def duration_of(duration: float | str, known: Mapping[str, float]) -> float:
    """`known` has `time` and the parameters that are fixed numbers. Nothing is run as code."""
    if not isinstance(duration, str):
        return duration
    try:
        value = _value(ast.parse(" ".join(duration.split()), mode="eval").body, known)
    except KeyError as error:
        raise FormatError(
            "duration: can be played only if it names no more than the measurement's `time` and"
            f" parameters that are fixed numbers; got {error} in {duration!r:.80}"
        ) from None
    except (SyntaxError, ValueError, ArithmeticError, RecursionError):
        value = math.nan
    if not 0 <= value < math.inf:
        raise FormatError(
            f"duration: must be an expression that is finite and not negative; got {duration!r:.80}"
        )
    return value


def _value(node: ast.expr, known: Mapping[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return math.pi if name == "pi" else known[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, known))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left, known), _value(right, known))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in FUNCTIONS:
            return float(getattr(math, name)(_value(argument, known)))
    raise ValueError(node)
