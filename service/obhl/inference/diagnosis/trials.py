"""Remedies tried out on the pooled shots, to find one that takes away most of a misfit.

Each is first judged by the gain that one Gauss-Newton step promises, from where it changes nothing.
Those that promise any are then fitted in that order, for as long as the work allows. So are
fluctuations, through the times in stages. The one with the most posterior mass wins, which charges
each for its parameters. If that leaves most of the misfit, a further remedy is tried on top of it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import ValidationError
from scipy.special import chdtrc

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.inference.diagnosis.conflicts import Conflict
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.remedies import Patch, Remedy
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.capabilities import HasFalseMinima
from obhl.inference.factors.evidence import Evidence, factors_of
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Descent, Expansion, Mode, settle
from obhl.inference.search import SearchSettings
from obhl.inference.search.restarts import with_false_minima
from obhl.inference.search.stages import stages
from obhl.model import Model
from obhl.model.patches import patched


@dataclass(frozen=True, eq=False)
class Trial:
    """A `mode` of the model with these `remedies`, which may be none.

    `dropped` is the cost of the rows that the original weighs and this model cannot.
    """

    remedies: tuple[Remedy, ...]
    workspace: Workspace
    evidence: Sequence[Evidence]
    mode: Mode
    settings: DiagnosisSettings
    dropped: float = 0.0

    @property
    def patch(self) -> Patch:
        patch: Patch = {}
        for remedy in self.remedies:
            patch = patched(patch, remedy.patch)
        return patch

    @cached_property
    def tests(self) -> Tests:
        return Tests.of(self.workspace.model, self.evidence, self.mode, self.settings)

    @property
    def merit(self) -> float:
        return self.mode.log_mass - self.dropped

    @cached_property
    def promise(self) -> float:
        """The merit after one more step."""
        at = self.mode.expansion
        return self.merit - float(at.gradient @ at.step) / 2

    def excess(self, qubits: Sequence[int]) -> float:
        """Of chi-square over its degrees of freedom on these qubits."""
        return float((self.tests.squares - self.tests.freedom)[list(qubits)].sum())

    def added(self, original: Model) -> list[str]:
        """The parameters that it has gained, those farthest from 0 in sd first."""
        fitted, mean, sd = self.workspace.model, self.mode.mean, self.mode.sd
        sizes = {}
        for name in self.workspace.listed.names:
            if name not in original.index or (
                original.index[name] in original.prior.expressions and sd[fitted.index[name]]
            ):
                i = fitted.index.get(f"square of {name}", fitted.index[name])
                sizes[name] = abs(mean[i]) / sd[i] if sd[i] else 0.0
        bar = self.settings.noteworthy * max(sizes.values(), default=0.0)
        return sorted((name for name in sizes if sizes[name] > bar), key=lambda name: -sizes[name])

    def shift(self, original: "Trial") -> Floats:
        """How far it moves each parameter of the original, or how unsure it leaves it."""
        fitted, own = original.workspace, original.mode.mean
        mean = fitted.carried(self.mode.mean, self.workspace, own)
        sd = fitted.carried(self.mode.sd, self.workspace, 0 * own)
        return np.asarray(np.hypot(mean - own, np.sqrt((sd**2 - original.mode.sd**2).clip(0))))


class Trials:
    """`tried` are the remedies that the pooled shots could be fitted with, in so many `seconds`."""

    def __init__(
        self, original: Trial, qubits: Sequence[int], search: SearchSettings, seconds: float
    ) -> None:
        self._search = search
        self._original, self._qubits, self._settings = original, qubits, original.settings
        self._left = self._seconds = seconds
        self.tried: list[Remedy] = []

    def wanted(self, remedies: Sequence[Remedy]) -> Iterator[Conflict]:
        """Those that the data call for although chi-square is content, if they move a parameter.

        Each is a likelihood-ratio test, with a degree of freedom for each unknown that it adds.
        """
        original, settings = self._original, self._settings

        def test(trial: Trial, further: float) -> tuple[float, float]:
            gain = 2 * (original.mode.cost - trial.mode.cost - trial.dropped + further)
            added = trial.workspace.unknowns.size - original.workspace.unknowns.size
            return gain - added, chdtrc(max(added, 1), max(gain, 0)) * len(remedies)

        affordable = int(self._seconds / (settings.layout_steps * _seconds(original.evidence)))
        for begun in filter(None, (self._begun(original, own) for own in remedies[:affordable])):
            if test(begun, begun.promise - begun.merit)[1] < 10 * settings.sharp_alarm:
                trial = self._fitted(begun)
                shift, (gain, p_value) = trial.shift(original), test(trial, 0.0)
                if (shift > settings.harmful_shift * original.mode.sd).any():
                    what = f"{trial.remedies[0].what} would lower chi-square by {gain:.0f}"
                    yield Conflict(what, gain, p_value, (), shift)

    def best(self, remedies: Sequence[Remedy], sharpest: Conflict | None) -> Trial | None:
        """None unless it takes away most of the misfit: of chi-square's, or of the `sharpest`."""
        settings, best, before = self._settings, self._original, self._original.excess(self._qubits)
        for _ in range(settings.most_remedies):
            begun = (self._begun(best, own) for own in remedies if own not in best.remedies)
            promising = sorted(filter(None, begun), key=lambda trial: -trial.promise)
            least = best.merit + settings.gain_worth_naming / 2
            # One step cannot show what a beat or a spread of frequencies would explain.
            chosen = [own for own in promising if own.promise > least or _adds_noise(own)]
            chosen[1:] = sorted(chosen[1:], key=lambda trial: not _adds_noise(trial))
            fitted = [self._fitted(own) for own in chosen if self._left > 0 or own is chosen[0]]
            if not fitted:
                return None
            last, best = best, max(fitted, key=lambda trial: trial.merit)
            if self._is_enough(best, sharpest):
                return best
            if (
                last.excess(self._qubits) - best.excess(self._qubits)
                < settings.explains_little * before
            ):
                return None
        return None

    def _is_enough(self, trial: Trial, sharpest: Conflict | None) -> bool:
        """Outcomes that a model holds impossible make chi-square as large as one likes, and almost
        any remedy would take most of that away. So one that leaves a lot is judged by its merit.
        """
        original, settings, left = self._original, self._settings, trial.excess(self._qubits)
        if sharpest:
            gain = 2 * (original.mode.cost - trial.mode.cost - trial.dropped)
            return (
                trial.merit > original.merit
                and gain > settings.explains_enough * sharpest.chi_square
            )
        if trial.tests.misfit.ratio > settings.hopeless_ratio:
            return left < 2 * (trial.merit - original.merit) / settings.hopeless_ratio
        return left < (1 - settings.explains_enough) * original.excess(self._qubits)

    def _begun(self, base: Trial, remedy: Remedy) -> Trial | None:
        """At the base's mode, with all that is new at 0. None if the pooling will not do."""
        old, first = base.workspace, self._original
        if self._left < 0:
            return None
        workspace = self._workspace(base, remedy)
        if workspace is None or not all(workspace.can_adopt(own) for own in first.evidence):
            return None
        evidence = [workspace.adopted(own) for own in first.evidence]
        if (reading := workspace.reading(evidence)) is not workspace:
            workspace, evidence = reading, [reading.adopted(own) for own in evidence]
        if any(a.shots_used < b.shots_used for a, b in zip(evidence, first.evidence, strict=True)):
            return None
        if _seconds(evidence) > self._seconds / 5:
            return None
        self._left -= _seconds(evidence)
        self.tried.append(remedy)
        start = workspace.carried(
            old.model.prior.derived.completed(base.mode.mean), old, 0 * workspace.model.prior.mean
        )
        mode = Mode(workspace.graph(factors_of(evidence)).at(start), settled=False)
        dropped, before, now = base.dropped, base.mode.expansion, mode.expansion
        if not np.isclose(before.rows, now.rows):
            dropped += before.data_cost - now.data_cost
        return Trial((*base.remedies, remedy), workspace, evidence, mode, self._settings, dropped)

    def _workspace(self, base: Trial, remedy: Remedy) -> Workspace | None:
        """On a small device, making it takes as long as trying it, and later fits try the same."""
        old, first = base.workspace, self._original.workspace
        key = repr([own.patch for own in (*base.remedies, remedy)])
        if (workspace := first.variants.get(key)) is None:
            try:
                definition = old.listed.definition.model_dump(mode="json", exclude_none=True)
                model = Model(patched(definition, remedy.patch), max_terms=old.listed.max_terms)
            except (InputError, ValidationError):  # it would pass a limit
                return None
            workspace = Workspace(model, old.recipe, pooled_by=first)
            if model.size <= self._settings.small_qubits:
                recent = list(first.variants.items())[1 - self._settings.variants_kept :]
                first.variants = dict(recent) | {key: workspace}
        return workspace

    def _fitted(self, trial: Trial) -> Trial:
        settings, each = self._settings, _seconds(trial.evidence)
        at, oscillating = trial.mode.expansion, with_false_minima(factors_of(trial.evidence))
        if _adds_noise(trial) and oscillating and self._left > settings.trial_steps * each:
            point, search = at.point, self._search
            for stage in stages(trial.workspace, oscillating, search)[:-1]:
                point = stage.descend(
                    point, 0.0, search.stage_gain, search.stage_steps
                ).expansion.point
                self._left -= stage.seconds
            at = Expansion(at.graph, point)
        steps = int(np.clip(self._left / each / 2, 1, settings.trial_steps))
        mode = settle(at, Descent(steps, self._search.stage_gain / 5))
        self._left -= each * mode.steps
        return replace(trial, mode=mode)


def _adds_noise(trial: Trial) -> bool:
    return "fluctuations" in trial.remedies[-1].patch


def _seconds(evidence: Sequence[Evidence]) -> float:
    """A forecast for one linearisation. Other factors cost by their coefficients."""
    factors = factors_of(evidence)
    return 1e-3 + sum(
        f.seconds() if isinstance(f, HasFalseMinima) else 3e-4 * len(f.slots) for f in factors
    )
