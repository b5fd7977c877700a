"""Means of measurements that need not have been made, with the posterior's error bars.

To first order a mean f has the variance J C J', for its Jacobian J and a mode's covariance C. That
fails on the crest of a fringe, and at times whose phase is lost. So draws d of the mode are
simulated too. While the remainder f(x + d) - f(x) - J d is small, its mean square is added. Where
it is not, the draws' own mean and sd are taken. Rival modes count alike, as in `Posterior`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.errors import InputError
from obhl.inference.factors.capabilities import Predictor, Question, Simulates
from obhl.inference.factors.context import Context
from obhl.inference.factors.unserved import why_not_simulated
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Mode
from obhl.linalg.kronecker import chunks
from obhl.model import Probe
from obhl.pauli import Pauli

_BENT_SHARE = 1 / 4  # of the first-order variance: with more beyond first order, the draws decide

Asked = tuple[Probe, float, Pauli]


@dataclass(frozen=True, eq=False)
class Spread:
    """One mode, with the covariance that is reported of it and that one's `sd`, by parameter."""

    mode: Mode
    sd: Floats
    covariance_times: Callable[[Floats], Floats]

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """(parameters, count), with the mode's correlations."""
        at = self.mode.expansion
        draws = at.precision.draws(rng.standard_normal((at.unknowns.size, count)))
        wider = self.sd[at.unknowns.parameters] / (
            at.unknowns.scale * np.sqrt(at.marginals.variance)
        )
        return at.unknowns.shifts(draws * wider[:, None])


class Forecaster:
    """For some questions. It raises `InputError` for one that cannot be simulated.

    Errors of the start that no shot has read are further parameters, at their prior.
    """

    def __init__(self, fitted: Workspace, asked: Sequence[Asked], with_readout: bool) -> None:
        self._fitted, self._count = fitted, len(asked)
        self._workspace, self._parts = fitted, list(_predictors(fitted, asked, with_readout))
        strings = {name: set(own) for name, own in fitted.start_strings.items()}
        for context, predictor in (part for part in self._parts if part[0].has_start_errors):
            read = (part for own in predictor.start_strings() for part in context.as_prepared(own))
            strings.setdefault(context.probe.preparation, set()).update(read)
        if strings != fitted.start_strings:
            self._workspace = Workspace(fitted.listed, fitted.recipe, strings)
            self._parts = list(_predictors(self._workspace, asked, with_readout))
        model = self._workspace.model
        self._places: Ints = np.array([model.index[name] for name in fitted.model.names])
        self._unread_sd = model.prior.sd.copy()
        self._unread_sd[self._places] = 0
        self.seconds = sum(predictor.seconds for _, predictor in self._parts)

    def means(self, parameters: Floats) -> Floats:
        """At these values alone."""
        values, means = self._workspace.carried(parameters, self._fitted), np.zeros(self._count)
        for context, predictor in self._parts:
            means[predictor.numbers] = predictor.values(context.map.coefficients(values))
        return means

    def moments(self, spreads: Sequence[Spread], draws: int) -> tuple[Floats, Floats]:
        """The means and their sds. Without `draws` those are to first order, and quick."""
        means, variances = np.array([self._of_mode(own, draws) for own in spreads]).swapaxes(0, 1)
        sds = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
        return means.mean(axis=0).clip(-1, 1), np.minimum(
            sds, 1 + abs(means.mean(axis=0).clip(-1, 1))
        )

    def _of_mode(self, spread: Spread, draws: int) -> Floats:
        values, rng = (
            self._workspace.carried(spread.mode.mean, self._fitted),
            np.random.default_rng(0),
        )
        shifts = self._unread_sd[:, None] * rng.standard_normal((len(values), draws))
        shifts[self._places] = spread.draws(draws, rng) if draws else 0
        (means, doubts), drawn = np.zeros((2, self._count)), np.zeros((draws, self._count))
        jacobians = []
        for context, predictor in self._parts:
            own, coefficients = predictor.numbers, context.map.coefficients(values)
            means[own], by_slot = predictor.linearised(coefficients)
            jacobians.append(by_slot @ context.map.jacobian(values))
            doubts[own] = predictor.doubts(coefficients) if draws else 0
            for row, shift in zip(drawn, shifts.T, strict=True):
                row[own] = predictor.values(context.map.coefficients(values + shift))
        order = np.argsort(np.concatenate([predictor.numbers for _, predictor in self._parts]))
        jacobian = sp.csr_array(sp.vstack(jacobians, format="csr"))[order]
        variances = self._variances(sp.csr_array(jacobian[:, self._places]), spread)
        variances += jacobian.power(2) @ self._unread_sd**2
        if draws:
            remainders = np.mean((drawn - means - (jacobian @ shifts).T) ** 2, axis=0)
            is_bent, drawn = remainders > _BENT_SHARE * variances, drawn.clip(-1, 1)
            means = np.where(is_bent, drawn.mean(axis=0), means)
            variances = np.where(is_bent, drawn.var(axis=0, ddof=1), variances + remainders)
        return np.array([means, variances + doubts**2])

    def _variances(self, jacobian: sp.csr_array, spread: Spread) -> Floats:
        """The diagonal of J C J', by a solve for each row or parameter, whichever are fewer."""
        used, size = np.unique(jacobian.indices), jacobian.shape[1]
        variances, at_once = np.zeros(self._count), self._fitted.recipe.graph.columns_at_once
        for some in chunks(min(len(used), self._count), 1, at_once):
            if len(used) < self._count:
                units = 1.0 * (np.arange(size)[:, None] == used[some])
                moved = jacobian @ spread.covariance_times(units)
                variances += (moved * jacobian[:, used[some]].toarray()).sum(axis=1)
            else:
                rows = jacobian[some].toarray()
                variances[some] = np.einsum("ij,ji->i", rows, spread.covariance_times(rows.T))
        return variances.clip(0)


def _predictors(
    workspace: Workspace, asked: Sequence[Asked], with_readout: bool
) -> Iterator[tuple[Context, Predictor]]:
    by_probe: dict[Probe, list[Question]] = defaultdict(list)
    for number, (probe, time, string) in enumerate(asked):
        by_probe[probe].append(Question(number, time, string))
    for probe, questions in by_probe.items():
        context = workspace.context(probe)
        kinds = (kind for kind in workspace.kinds_serving(context) if isinstance(kind, Simulates))
        if (kind := next(kinds, None)) is None:
            field = f"observables[{questions[0].number}].preparation"
            raise InputError(field, f"a prediction {why_not_simulated(context)}")
        yield from ((context, own) for own in kind.predictors(context, questions, with_readout))
