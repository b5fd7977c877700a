"""Whether later batches disagree with earlier ones of the same probe, and since when.

Each probe's timeline is cut in two at every moment. For a string with the total T over n shots, of
which T' over n' came after the cut, the *excess* is T' - T n' / n. On a device that stands still it
has the mean 0 and a known variance, whatever the model.

One test takes each string's excess alone, and sees any large change. Another adds up all quenches'
along each coupling, and sees a jump too small to show in any one mean. The fit only chooses the
weights of that sum.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtri

from obhl.arrays import Floats, Ints
from obhl.counts.pooled import Pooled
from obhl.counts.timeline import STEPS, moment
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.capabilities import HasSensitivities, Sensitivity
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Mode
from obhl.inference.graph.expansion import LinearisedFactor
from obhl.model import Model
from obhl.model.checks import MOST_TRACKED
from obhl.pauli import set_bits
from obhl.wording import listed
from obhl_client.schemas.definition import DRIFT_SECONDS
from obhl_client.schemas.estimate import EstimateWarning


@dataclass(frozen=True, eq=False)
class _Profile:
    """`values[:, i]` compares the shots from `cuts[i]` on with the rest; cuts are microseconds.

    If not `sharp`, there are batches between one cut and the next.
    """

    cuts: Ints
    values: Floats
    sharp: bool

    def at(self, cuts: Ints) -> Floats:
        """Each cut takes the next of its own. Past either end, there is nothing to compare."""
        places = np.searchsorted(self.cuts, cuts)
        inside = (places > 0) & (places < len(self.cuts))
        return np.asarray(self.values[:, places * inside] * inside[:, None])

    @cached_property
    def peaks(self) -> Floats:
        """For chi-squares and their freedom: the largest with 1 degree, with 2, and so on."""
        squares, freedom = self.values
        peaks = np.zeros(int(freedom.max()) + 1)
        np.maximum.at(peaks, freedom.astype(int).ravel(), squares.ravel())
        return peaks[1:]


class _Contrast:
    """The excess and its variance at one time of one probe: (cuts, strings)."""

    def __init__(self, pooled: Pooled, softening: float) -> None:
        timeline, self._softening = pooled.timeline, softening
        self._cuts, self._sharp = timeline.spans[:, 0], not np.ptp(timeline.spans, axis=1).any()
        shots, totals = _from_each_on(timeline.shots), _from_each_on(timeline.totals) / STEPS
        self._shots = np.maximum(shots[0], 1)
        share, means = shots / self._shots, totals[0] / self._shots
        spreads = np.maximum(timeline.mean_squares(pooled.observables) - means**2, 0)
        noise = _from_each_on(timeline.shots * spreads)
        self._excess = totals - share * totals[0]
        self._variance = (1 - share) ** 2 * noise + share**2 * (noise[0] - noise)
        self._compared = (share > 0) & (share < 1)

    def by_string(self) -> _Profile:
        """Chi-squares, and their degrees of freedom."""
        squares = self._excess**2 / (self._variance + self._softening)
        return _Profile(self._cuts, np.array([squares, self._compared]), self._sharp)

    def by_slot(self, parts: Sequence[Sensitivity], slots: int) -> _Profile:
        """Scores for a jump in each slot, and their variances, raised where strings correlate."""
        values = np.zeros((2, len(self._cuts), slots))
        for part in parts:
            apart = part.noise.diagonal() @ part.weights**2
            together = np.einsum("sk,sk->k", part.weights, part.noise @ part.weights)
            correlation = np.maximum(together / np.maximum(apart, 1e-300), 1)
            weights = part.weights / self._shots[part.strings, None]
            variances = correlation * (self._variance[:, part.strings] @ weights**2)
            values[0][:, part.slots] += self._excess[:, part.strings] @ weights
            values[1][:, part.slots] += variances + self._softening * (weights**2).max(axis=0)
        return _Profile(self._cuts, values, self._sharp)


@dataclass(frozen=True, eq=False)
class _Comparison:
    """One probe's profiles. Only a quench has `by_slot`, whose weights came from `weighted_at`."""

    by_string: _Profile
    by_slot: _Profile | None
    weighted_at: list[bytes]


class DriftTest:
    """It keeps a probe's profiles for as long as its shots and its linearisations stay the same."""

    def __init__(self, workspace: Workspace, settings: DiagnosisSettings) -> None:
        self._workspace, self._settings = workspace, settings
        self._comparisons: WeakKeyDictionary[Evidence, _Comparison] = WeakKeyDictionary()

    def warnings(self, evidence: Sequence[Evidence], best: Mode) -> Iterator[EstimateWarning]:
        model, linearised = (
            self._workspace.model,
            {o.factor.key: o for o in best.expansion.linearised},
        )
        compared = {
            str(own.probe): self._compare(own, [linearised[factor.key] for factor in own.factors])
            for own in evidence
            if any(len(pooled.timeline) > 1 for pooled in own.data.series.values())
        }
        if not compared:
            return
        terms, by_term = self._jumped_terms(list(compared.values()))
        moved = self._moved_strings(compared)
        if not moved and not terms:
            return
        since = self._onset(self._total([*by_term, *(profile for _, profile in moved.values())]))
        observables = {str(own.probe): own.data.observables for own in evidence}
        masks = [observables[p].pauli(s).mask for p, (strings, _) in moved.items() for s in strings]
        masks = [model.terms[k].mask for k in terms[:1]] or masks
        names = [model.register.term(model.terms[k]) for k in terms]
        qubits = {q for mask in masks for q in set_bits(mask)}
        patch = tracking_patch(model, self._suspects(evidence, terms, qubits))
        yield EstimateWarning(
            code="drift",
            message=f"Batches measured since {since.isoformat()} disagree with earlier ones"
            + (f" of {listed(list(moved))}." if moved else " of the same probes.")
            + (f" A change in {names[0]} would explain it best." if names else "")
            + " The estimate mixes the two. "
            + ("Apply this warning's `patch` to follow the drift, or set" if patch else "Set")
            + " the experiment's `since` to that time to leave the earlier batches out.",
            parameters=[name for name in names if name in model.index],
            qubits=sorted(model.register.labels_of(qubits)),
            since=since,
            patch=patch,
        )

    def _suspects(
        self, evidence: Sequence[Evidence], terms: Sequence[int], qubits: set[int]
    ) -> dict[str, float]:
        """Those behind the terms, or else behind all on these qubits, each with a size of walk.

        It would take the parameter as far as its prior reaches, over the time that the data span.
        """
        model = self._workspace.model
        is_behind = [
            p.is_term
            and (
                not set(terms).isdisjoint(dict(p.feeds))
                if terms
                else not qubits.isdisjoint(p.qubits)
            )
            for p in model.parameters
        ]
        spans = np.vstack(
            [
                p.timeline.spans
                for own in evidence
                for p in own.data.pooled.values()
                if len(p.timeline)
            ]
        )
        root = (1e6 * DRIFT_SECONDS / max(int(np.ptp(spans)), 1)) ** 0.5
        places = np.flatnonzero(
            model.prior.derived.over_fed(np.array(is_behind, float)) * model.prior.sd
        )
        return {model.names[i]: float(model.prior.sd[i] * root) for i in places}

    def _compare(self, evidence: Evidence, linearised: Sequence[LinearisedFactor]) -> _Comparison:
        series = evidence.data.series
        sensitive = [
            (own.factor, own)
            for own in (linearised if any(series) else ())
            if isinstance(own.factor, HasSensitivities)
        ]
        weighted_at = [own.coefficients.tobytes() + own.variance.tobytes() for _, own in sensitive]
        known = self._comparisons.get(evidence)
        if known is not None and known.weighted_at == weighted_at:
            return known
        contrasts = {
            time: _Contrast(pooled, self._settings.drift_softening)
            for time, pooled in series.items()
            if len(pooled.timeline) > 1
        }
        parts: dict[float | None, list[Sensitivity]] = defaultdict(list)
        for factor, own in sensitive:
            for part in factor.sensitivities(own, list(contrasts)):
                parts[part.time].append(part)
        by_slot, slots = None, self._workspace.model.slots.size
        if sensitive:
            by_slot = self._total([own.by_slot(parts[t], slots) for t, own in contrasts.items()])
        by_string = (
            known.by_string if known else self._total([c.by_string() for c in contrasts.values()])
        )
        self._comparisons[evidence] = comparison = _Comparison(by_string, by_slot, weighted_at)
        return comparison

    def _total(self, profiles: Sequence[_Profile]) -> _Profile:
        if len(profiles) == 1:
            return profiles[0]
        most, cuts = self._settings.most_cuts, np.unique(np.concatenate([p.cuts for p in profiles]))
        sharp = len(cuts) <= most and all(profile.sharp for profile in profiles)
        if len(cuts) > most:
            cuts = cuts[np.linspace(0, len(cuts) - 1, most).astype(int)]
        values = profiles[0].at(cuts)
        for profile in profiles[1:]:
            values += profile.at(cuts)
        return _Profile(cuts, values, sharp)

    def _moved_strings(
        self, compared: dict[str, _Comparison]
    ) -> dict[str, tuple[list[int], _Profile]]:
        """By probe: the strings whose means moved, and their joint chi-square at each cut."""
        tests = sum(comparison.by_string.values[0].size for comparison in compared.values())
        moved = {}
        for probe, comparison in compared.items():
            profile = comparison.by_string
            bars = chdtri(1 + np.arange(len(profile.peaks)), self._settings.drift_alarm / tests)
            if (profile.peaks > bars).any():
                squares, freedom = profile.values
                is_over = squares > np.append(np.inf, bars)[freedom.astype(int)]
                strings = np.flatnonzero(is_over.any(axis=0))
                excess = (squares - freedom)[:, strings].sum(axis=1)[None, :, None]
                moved[probe] = strings.tolist(), _Profile(profile.cuts, excess, profile.sharp)
        return moved

    def _jumped_terms(self, compared: Sequence[_Comparison]) -> tuple[list[int], list[_Profile]]:
        """Up to three terms that seem to have jumped, best first, and the best's chi-square."""
        if not (profiles := [own.by_slot for own in compared if own.by_slot is not None]):
            return [], []
        total = self._total(profiles)
        scores, variances = total.values[:, :, self._workspace.model.slots.terms]
        squares = scores**2 / np.maximum(variances, 1e-300)
        peaks = squares.max(axis=0)
        bar = max(chdtri(1, self._settings.drift_alarm / squares.size), peaks.max() / 2)
        terms = [int(k) for k in np.argsort(-peaks)[:3] if peaks[k] > bar]
        return terms, [_Profile(total.cuts, squares[None, :, [k]], total.sharp) for k in terms[:1]]

    def _onset(self, profile: _Profile) -> datetime:
        """In doubt the later time, since one batch from before would spoil all that follow it."""
        squares = profile.values[0, :, 0]
        last = np.flatnonzero(squares >= squares.max() - self._settings.as_likely)[-1]
        return moment(int(profile.cuts[min(last + (not profile.sharp), len(squares) - 1)]))


def tracking_patch(model: Model, sizes: Mapping[str, float]) -> dict[str, Any] | None:
    """It lets these parameters walk, each at a pace to be learned, of up to about its size."""
    kinds = ("fluctuation", "variance")
    drift = {
        name: {"size": {"mean": 0.0, "sd": float(f"{size:.2g}")}, "seconds": DRIFT_SECONDS}
        for name, size in sizes.items()
        if (own := model.parameters[model.index[name]]).kind not in kinds and not own.expression
    }
    return {"drift": drift} if drift and len(model.prior.free) <= MOST_TRACKED else None


def _from_each_on(by_bin: Floats | Ints) -> Floats:
    return np.cumsum(by_bin[::-1], axis=0, dtype=float)[::-1]
