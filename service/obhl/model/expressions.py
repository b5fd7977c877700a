"""Arithmetic on named values, with its derivatives. `parser` reads it from text."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TypeVar

import numpy as np

from obhl.arrays import Floats

T = TypeVar("T")


class Operation(Enum):
    ADD = "+"
    SUBTRACT = "-"
    MULTIPLY = "*"
    DIVIDE = "/"
    POWER = "**"
    NEGATE = "negate"
    SQRT = "sqrt"
    EXP = "exp"
    LOG = "log"
    SIN = "sin"
    COS = "cos"
    ROOT = "root"  # of a variance that a fit may make negative, where it is 0. No user writes it.

    @property
    def arity(self) -> int:
        return 2 if self.value in ("+", "-", "*", "/", "**") else 1


def _root(square: Floats) -> Floats:
    return np.sqrt(np.maximum(square, 0))


# Each operation, and its derivatives by its operands, given the result r and those operands.
_RULES: Mapping[
    Operation, tuple[Callable[..., Floats], Callable[..., tuple[Floats | float, ...]]]
] = {
    Operation.ADD: (np.add, lambda r, a, b: (1.0, 1.0)),
    Operation.SUBTRACT: (np.subtract, lambda r, a, b: (1.0, -1.0)),
    Operation.MULTIPLY: (np.multiply, lambda r, a, b: (b, a)),
    Operation.DIVIDE: (np.divide, lambda r, a, b: (1 / b, -r / b)),
    Operation.POWER: (
        np.power,
        lambda r, a, b: (np.where(b == 0, 0, b * a ** (b - 1)), np.where(r == 0, 0, r * np.log(a))),
    ),
    Operation.NEGATE: (np.negative, lambda r, a: (-1.0,)),
    Operation.SQRT: (np.sqrt, lambda r, a: (0.5 / r,)),
    Operation.EXP: (np.exp, lambda r, a: (r,)),
    Operation.LOG: (np.log, lambda r, a: (1 / a,)),
    Operation.SIN: (np.sin, lambda r, a: (np.cos(a),)),
    Operation.COS: (np.cos, lambda r, a: (-np.sin(a),)),
    Operation.ROOT: (_root, lambda r, a: (np.where(r > 0, 0.5 / r, 0),)),
}

Token = float | str | Operation

Form = tuple[Operation | None, ...]
"""An expression's tokens with None for each *leaf*, which is a number or a name."""


@dataclass(frozen=True)
class Expression:
    """`tokens` are numbers, names and operations in postfix order: 2 * x is (2.0, "x", MULTIPLY).

    Outside its domain a value is NaN or infinite. Nothing raises.
    """

    tokens: tuple[Token, ...]

    @cached_property
    def form(self) -> Form:
        return tuple(token if isinstance(token, Operation) else None for token in self.tokens)

    @cached_property
    def leaves(self) -> tuple[float | str, ...]:
        return tuple(token for token in self.tokens if not isinstance(token, Operation))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each once, in the order of their first use."""
        return tuple(dict.fromkeys(leaf for leaf in self.leaves if isinstance(leaf, str)))

    def value(self, values: Mapping[str, float]) -> float:
        return float(evaluate(self.form, self._filled(values)))

    def gradient(self, values: Mapping[str, float]) -> dict[str, float]:
        """The derivative by each of `names`."""
        gradient, slopes = dict.fromkeys(self.names, 0.0), by_leaf(self.form, self._filled(values))
        for leaf, slope in zip(self.leaves, slopes.tolist(), strict=True):
            if isinstance(leaf, str):
                gradient[leaf] += slope
        return gradient

    def many(self, values: Mapping[str, Floats | float]) -> tuple[Floats, dict[str, Floats]]:
        """`value` and `gradient` at many points at once."""
        given = (values[leaf] if isinstance(leaf, str) else leaf for leaf in self.leaves)
        leaves = np.array(np.broadcast_arrays(*given), dtype=float)
        gradient = {name: np.zeros(leaves.shape[1:]) for name in self.names}
        for leaf, slope in zip(self.leaves, by_leaf(self.form, leaves), strict=True):
            if isinstance(leaf, str):
                gradient[leaf] += slope
        return evaluate(self.form, leaves), gradient

    def minus(self, number: float) -> "Expression":
        return Expression((*self.tokens, number, Operation.SUBTRACT))

    def replacing(self, names: Mapping[str, "Expression"]) -> "Expression":
        parts = (
            names[t].tokens if isinstance(t, str) and t in names else (t,) for t in self.tokens
        )
        return Expression(tuple(token for part in parts for token in part))

    def bends(self, varying: Container[str]) -> bool:
        """Whether it is anything but a constant plus multiples of the names that are `varying`."""

        def degree(operation: Operation, *degrees: int) -> int:
            if operation in (Operation.ADD, Operation.SUBTRACT, Operation.NEGATE):
                return max(degrees)
            if operation is Operation.MULTIPLY:
                return sum(degrees)
            return (
                degrees[0] if operation is Operation.DIVIDE and not degrees[1] else 2 * any(degrees)
            )

        return self._folded(lambda leaf: int(leaf in varying), degree) > 1

    def signed_by(self, varying: Container[str]) -> frozenset[str]:
        """Names that carry its sign: J alone in J / 2 ** alpha, and one factor of a product."""

        def carriers(operation: Operation, *own: frozenset[str]) -> frozenset[str]:
            if operation in (Operation.ADD, Operation.SUBTRACT):
                return own[0] | own[1]
            if operation in (Operation.MULTIPLY, Operation.DIVIDE):
                return own[0] or own[1]
            return own[0] if operation in (Operation.NEGATE, Operation.SIN) else frozenset()

        return self._folded(lambda x: frozenset([str(x)] if x in varying else []), carriers)

    def _filled(self, values: Mapping[str, float]) -> Floats:
        leaves = [values[leaf] if isinstance(leaf, str) else leaf for leaf in self.leaves]
        return np.array(leaves, dtype=float)

    def _folded(self, of_leaf: Callable[[float | str], T], combine: Callable[..., T]) -> T:
        stack: list[T] = []
        for token in self.tokens:
            if isinstance(token, Operation):
                stack[-token.arity :] = [combine(token, *stack[-token.arity :])]
            else:
                stack.append(of_leaf(token))
        return stack[0]


def evaluate(form: Form, leaves: Floats) -> Floats:
    """Many expressions of one form at once: `leaves` is (leaves, ...), and the result (...)."""
    return _forward(form, leaves)[0][-1]


def by_leaf(form: Form, leaves: Floats) -> Floats:
    """The derivative by each leaf, shaped like `leaves`. It is one pass back through the tokens."""
    results, operands = _forward(form, leaves)
    slopes = [np.ones(leaves.shape[1:])] * len(form)
    with np.errstate(all="ignore"):
        for k in reversed(range(len(form))):
            if (operation := form[k]) is not None:
                partials = _RULES[operation][1](results[k], *(results[i] for i in operands[k]))
                for i, partial in zip(operands[k], partials, strict=True):
                    slopes[i] = slopes[k] * partial
    return np.array([slope for slope, token in zip(slopes, form, strict=True) if token is None])


def _forward(form: Form, leaves: Floats) -> tuple[list[Floats], list[Sequence[int]]]:
    """For each token, its result and the tokens whose results it took."""
    results: list[Floats] = []
    operands: list[Sequence[int]] = []
    stack, unread = list[int](), iter(leaves)
    with np.errstate(all="ignore"):
        for k, operation in enumerate(form):
            if operation is None:
                taken = []
                results.append(next(unread))
            else:
                taken = stack[-operation.arity :]
                results.append(_RULES[operation][0](*(results[i] for i in taken)))
            stack[len(stack) - len(taken) :] = [k]
            operands.append(taken)
    return results, operands
