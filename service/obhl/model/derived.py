"""Parameters that are given by expressions, evaluated all at once.

Every vector of parameters has a place for each *derived* one. Its *sources* are the free parameters
that its expression names. With x such a vector, `completed(x)` is f(x): the same, with each derived
place worked out from the sources. G = df/dx is 1 on the diagonal of every other place.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.model.expressions import Expression, Form, by_leaf, evaluate
from obhl.model.settings import ExpressionSettings
from obhl_client.tables import Z_95

_COLUMNS = 256  # of a covariance, held at once


@dataclass(frozen=True, eq=False)
class _Group:
    """The expressions of one form, at the places `rows`. The rest are (leaves, expressions).

    A leaf is the parameter at `places`, or where that is -1 it is one of `numbers`.
    """

    form: Form
    rows: Ints
    places: Ints
    numbers: Floats

    def leaves(self, values: Floats) -> Floats:
        """(leaves, expressions, ...), for `values` of the shape (parameters, ...)."""
        return np.where(self.places.T < 0, self.numbers.T, values[self.places].T).T


class Derived:
    """`expressions` are by place, `index` gives each name's place, and `is_free` is by place.

    The *entries* are the pairs of a derived place and one of its sources, ascending. `rows` and
    `sources` hold their two halves, and slopes come in the same order.

    `roots` are as in `GaussianPrior`. They do not count among those that bend, as `slopes` gives
    their error bars exactly.
    """

    def __init__(
        self,
        expressions: Mapping[int, Expression],
        index: Mapping[str, int],
        is_free: Bools,
        roots: Mapping[int, float],
    ) -> None:
        self.expressions, self.size, self.settings = expressions, len(is_free), ExpressionSettings()
        self.places = np.array(sorted(expressions), dtype=np.int64)
        self.varying = {n for e in expressions.values() for n in e.names if is_free[index[n]]}
        self.bends = np.zeros(self.size, dtype=bool)
        self.bends[self.places] = [expressions[i].bends(self.varying) for i in self.places.tolist()]
        self.bends[list(roots)] = False
        by_form: dict[Form, list[int]] = defaultdict(list)
        for place, expression in expressions.items():
            by_form[expression.form].append(place)
        self._groups = [_group(rows, expressions, index) for rows in by_form.values()]
        self._is_source = [(group.places >= 0) & is_free[group.places] for group in self._groups]
        pairs = zip(self._groups, self._is_source, strict=True)
        keys = [(group.rows * self.size + group.places)[is_source] for group, is_source in pairs]
        entries, self._entry_of_leaf = np.unique(
            np.concatenate([self.places[:0], *keys]), return_inverse=True
        )
        self.rows, self.sources = np.divmod(entries, self.size)
        self._roots, self._widest = np.searchsorted(self.rows, list(roots)), list(roots.values())

    def __bool__(self) -> bool:
        return bool(self.expressions)

    def completed(self, values: Floats) -> Floats:
        """f(x); takes columns too. Outside an expression's domain its value is not finite."""
        completed = values.copy() if self else values
        for group in self._groups:
            completed[group.rows] = evaluate(group.form, group.leaves(values))
        return completed

    def slopes(self, values: Floats, sd: Floats | None = None) -> Floats:
        """G at the entries.

        Given the sources' `sd`, a root's is the slope to the farther end of its 95% interval. So a
        size near 0 gets an error bar that ends at its upper limit.
        """
        pairs = zip(self._groups, self._is_source, strict=True)
        found = [by_leaf(group.form, group.leaves(values))[is_source] for group, is_source in pairs]
        sums = np.bincount(self._entry_of_leaf, np.concatenate([[], *found]), len(self.rows))
        if sd is not None and self._widest:
            variance, reach = (
                values[self.sources[self._roots]],
                Z_95 * sd[self.sources[self._roots]],
            )
            ends = variance - reach, variance, np.maximum(variance, 0) + reach
            farther = np.diff(np.sqrt(np.maximum(ends, 0)), axis=0).max(axis=0)
            farther *= 1 + 1e-3 * (variance < reach)  # so that 0 is inside, whatever the rounding
            sums[self._roots] = np.minimum(farther, Z_95 * np.array(self._widest)) / reach
        return np.asarray(sums, dtype=float)

    def matrix(self, slopes: Floats) -> sp.csr_array:
        """G, from its entries: (parameters, parameters). One that is not finite counts as 0."""
        data = np.append(np.where(np.isfinite(slopes), slopes, 0), np.ones(len(self.given)))
        places = np.append(self.rows, self.given), np.append(self.sources, self.given)
        return sp.csr_array((data, places), (self.size, self.size))

    def jacobian(self, values: Floats, sd: Floats | None = None) -> sp.csr_array:
        return self.matrix(self.slopes(values, sd))

    @cached_property
    def given(self) -> Ints:
        """The places that are not derived."""
        return np.setdiff1d(np.arange(self.size), self.places)

    @cached_property
    def is_simple(self) -> Bools:
        """Which parameters are a constant plus a multiple of one source."""
        return np.asarray((np.bincount(self.rows, minlength=self.size) == 1) & ~self.bends)

    def typical_slopes(self, mean: Floats, sd: Floats) -> Floats:
        """Each entry's rms about one sd from the mean. Unlike a slope, it is seldom 0 by chance."""
        if not self.bends.any():
            return abs(self.slopes(mean))
        around = abs(np.array([self.slopes(mean + sd * step) for step in self._steps]))
        return np.asarray(np.sqrt(np.mean(np.where(np.isfinite(around), around, 0) ** 2, axis=0)))

    def off_centre(self, mean: Floats, sd: Floats) -> Floats:
        """The mean, but about one sd from it for the sources of an expression that is flat there.

        A first-order forecast at the mean would have it that they have no effect.
        """
        if not self.bends.any():
            return mean
        is_flat = abs(self.slopes(mean)) < self.settings.flat_share * self.typical_slopes(mean, sd)
        moved = np.isin(np.arange(self.size), self.sources[np.isin(self.rows, self.rows[is_flat])])
        points = (mean + moved * sd * step for step in self._steps)
        return next((x for x in points if np.isfinite(self.completed(x)).all()), mean)

    def over_sources(self, values: Floats) -> Floats:
        """`values` by parameter, with each derived one's raised to the greatest of its sources'."""
        raised = values.copy()
        np.maximum.at(raised, self.rows, values[self.sources])
        return raised

    def over_fed(self, values: Floats) -> Floats:
        """The converse: each source's is raised to the greatest of those that it feeds."""
        raised = values.copy()
        np.maximum.at(raised, self.sources, values[self.rows])
        return raised

    def variances(
        self, jacobian: sp.csr_array, own: Floats, covariance_times: Callable[[Floats], Floats]
    ) -> Floats:
        """The diagonal of G C G', for a covariance C with the diagonal `own`, by parameter.

        Each column of C costs a solve. A row needs none for the source that is least shared, so a
        gain that multiplies a thousand drives costs one. But where the sources' errors largely
        cancel, `own` may be too rough, and the row is done again from columns alone.
        """
        apart = np.asarray(jacobian.power(2) @ own)
        sharing = np.bincount(self.sources, minlength=self.size)
        order = np.lexsort((sharing[self.sources], self.rows))
        rows, first = np.unique(self.rows[order], return_index=True)
        if len(rows) == len(self.rows):
            return apart
        least = (np.ones(len(rows)), (rows, self.sources[order[first]]))
        lone = sp.csr_array(jacobian.multiply(sp.csr_array(least, jacobian.shape)))[rows]
        whole = jacobian[rows]
        variances = apart.copy()
        # With g = lone + rest: g' C g = lone' C lone + (g + lone)' C rest.
        variances[rows] = lone.power(2) @ own + _forms(whole + lone, whole - lone, covariance_times)
        rows = rows[variances[rows] < apart[rows] / 2]
        variances[rows] = _forms(jacobian[rows], jacobian[rows], covariance_times)
        return np.asarray(np.maximum(variances, 0))

    @cached_property
    def _steps(self) -> Floats:
        """(points, parameters): with an rms of 1. The first is about 1 throughout, but uneven, so
        that differences move too.
        """
        rng, shape = np.random.default_rng(0), (self.settings.slope_points // 2, self.size)
        steps = rng.uniform(-1, 1, shape)
        steps /= np.sqrt(np.mean(steps[1:] ** 2, axis=0))
        steps[0] = rng.uniform(0.8, 1.2, self.size)
        return np.stack([steps, -steps], axis=1).reshape(-1, self.size)


def covering_sd(sd: Floats, straight: Floats, bent: Floats) -> Floats:
    """The first-order `sd`, widened until 1.96 of them cover 95% of the deviations `bent`.

    `straight` are the same draws to first order, and both are (parameters, draws). Only the excess
    over those is added, so the luck of the draw cancels where nothing bends. A quantile, unlike a
    variance, exists also for 1 / x.
    """
    before, after = np.quantile(abs(np.array([straight, bent])), 0.95, axis=2) / Z_95
    return np.asarray(np.sqrt(sd**2 + np.maximum(after**2 - before**2, 0)))


def _group(
    rows: Sequence[int], expressions: Mapping[int, Expression], index: Mapping[str, int]
) -> _Group:
    leaves = [expressions[row].leaves for row in rows]
    places = [[index[x] if isinstance(x, str) else -1 for x in own] for own in leaves]
    numbers = [[0.0 if isinstance(x, str) else x for x in own] for own in leaves]
    return _Group(
        expressions[rows[0]].form, np.array(rows), np.array(places).T, np.array(numbers).T
    )


def _forms(
    left: sp.csr_array, right: sp.csr_array, covariance_times: Callable[[Floats], Floats]
) -> Floats:
    """The diagonal of left C right', from the columns of C that `right` uses."""
    used, total = np.unique(right.indices[right.data != 0]), np.zeros(right.shape[0])
    for start in range(0, len(used), _COLUMNS):
        some = used[start : start + _COLUMNS]
        units = np.zeros((right.shape[1], len(some)))
        units[some, np.arange(len(some))] = 1.0
        total += ((left @ covariance_times(units)) * right[:, some].toarray()).sum(axis=1)
    return total
