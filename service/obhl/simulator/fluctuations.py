"""What a device's fluctuations move, as expressions in their draws.

A *draw* is one fluctuation's value in one shot, in units of its size: a standard Gaussian number,
or +1 or -1. A *shift* is what the draws add to a true value.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.errors import InputError
from obhl.model import Model
from obhl.model.expressions import Expression, Operation, evaluate
from obhl.model.sequences import TIME

REACH = 5.5  # Gaussian draws end here, which leaves out one shot in 26 million
_DIRECTIONS = 16


@dataclass(frozen=True, eq=False)
class Draws:
    """Each fluctuation's, by name, for `count` shots or quadrature nodes."""

    values: Mapping[str, Floats]
    count: int

    def at(self, rows: Ints | slice) -> "Draws":
        count = len(range(self.count)[rows]) if isinstance(rows, slice) else len(rows)
        return Draws({name: own[rows] for name, own in self.values.items()}, count)

    def distinct(self, names: Iterable[str]) -> tuple["Draws", Ints]:
        """The different draws of these fluctuations, and which of them each of the present is."""
        own = Draws({name: self.values[name] for name in names}, self.count)
        first, which = np.zeros(1, np.int64), np.zeros(self.count, np.int64)
        for values in own.values.values():
            levels, level = np.unique(values, return_inverse=True)
            labels = which * len(levels) + level
            _, first, which = np.unique(labels, return_index=True, return_inverse=True)
        return own.at(first), which

    def of(self, expression: Expression) -> Floats:
        """Its value for each. It may name nothing but fluctuations."""
        leaves = np.empty((len(expression.leaves), self.count))
        for row, leaf in zip(leaves, expression.leaves, strict=True):
            row[:] = self.values[leaf] if isinstance(leaf, str) else leaf
        values = evaluate(expression.form, leaves)
        if not np.isfinite(values).all():
            at = np.flatnonzero(~np.isfinite(values))[0]
            name = max(expression.names, key=lambda name: abs(self.values[name][at]))
            raise InputError(
                f"simulator.truth.fluctuation/{name}",
                f"must keep every expression that it moves finite; got {values[at]} where {name}"
                f" is off by {self.values[name][at]:.3g} times that size",
            )
        return values


class Fluctuations:
    """Those with a true size above 0. `shifts` are by the name of the true value that moves."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float],
        sizes: Mapping[str, float],
        shapes: Mapping[str, str],
    ) -> None:
        self.shapes = {name: shapes.get(name, "gaussian") for name, size in sizes.items() if size}
        own = {name: Expression((sizes[name], name, Operation.MULTIPLY)) for name in self.shapes}
        self._named = {
            name: _plus(Expression((values[name],)), own.pop(name, None))
            for name in model.definition.parameters
        }
        self.shifts = own
        for parameter in model.parameters:
            name, expression = parameter.name, parameter.expression
            if not (expression and parameter.feeds and self.shapes.keys() & expression.names):
                continue
            centre = expression.value(values)
            if centre and not values[name]:  # the device lacks what the model has
                continue
            shift = expression.replacing(self._named).minus(centre)
            self.shifts[name] = _plus(shift, own.get(name))
        self.largest = {name: self.extent(shift) for name, shift in self.shifts.items()}

    def duration(self, written: Expression | None, time: float) -> Expression | None:
        """A step's, in the draws, or None if it does not fluctuate. `time` has the true offset."""
        if written is None or not self.shapes:
            return None
        names = {name: self._named[name] for name in written.names if name != TIME}
        names[TIME] = _plus(Expression((time,)), self.shifts.get("time_offset"))
        return duration if (duration := written.replacing(names)).names else None

    def extent(self, expression: Expression) -> float:
        """About the largest size that it takes. It is refused if it is not finite on the way."""
        names = expression.names
        directions = np.eye(len(names))
        if len(names) > 1:
            slanted = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(names)))
            directions = np.vstack([directions, slanted / np.linalg.norm(slanted, axis=1)[:, None]])
        points = np.multiply.outer(np.linspace(-REACH, REACH, 23), directions)
        return float(abs(self.nearest(names, points.reshape(-1, len(names))).of(expression)).max())

    def nearest(self, names: Iterable[str], points: Floats) -> Draws:
        """The draws that can occur next to these points, which have a column for each name."""
        values = {
            name: own if self.shapes[name] == "gaussian" else np.where(own < 0, -1.0, 1.0)
            for name, own in zip(names, points.T, strict=True)
        }
        return Draws(values, len(points))


def _plus(first: Expression, second: Expression | None) -> Expression:
    return first if second is None else Expression((*first.tokens, *second.tokens, Operation.ADD))
