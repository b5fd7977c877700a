"""The value of a step's duration, for a stack that has to play it."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping

from obhl_client.errors import FormatError
from obhl_client.schemas.definition import Definition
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


_WORD = re.compile(r"([A-Za-z_]\w*)|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def known_values(definition: Definition, time: float | None) -> dict[str, float]:
    """`time`, and the parameters that are fixed numbers."""
    known = {name: own for name, own in definition.parameters.items() if isinstance(own, float)}
    return known if time is None else known | {"time": time}


def duration_of(duration: float | str, known: Mapping[str, float]) -> float:
    """With these `known_values`. Nothing is run as code."""
    if not isinstance(duration, str):
        return duration
    try:
        value = _value(ast.parse(_as_python(duration), mode="eval").body, known)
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


def _as_python(text: str) -> str:
    """Names gain an underscore, since `lambda` is one too; and numbers lose leading zeros."""
    spaced = " ".join(text.split())
    return _WORD.sub(lambda word: f"_{word[1]}" if word[1] else repr(float(word[0])), spaced)


def _value(node: ast.expr, known: Mapping[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return math.pi if name == "_pi" else known[name[1:]]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, known))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left, known), _value(right, known))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name[1:] in FUNCTIONS:
            return float(getattr(math, name[1:])(_value(argument, known)))
    raise ValueError(node)
