"""Whether later batches disagree with earlier ones of the same probe, and since when.

One test takes each Pauli string of each probe alone, and sees any large change. Another pools all
quenches along each coupling, and sees a jump too small to show in any one mean.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtri

from obhl.arrays import Floats, Ints
from obhl.counts.timeline import moment
from obhl.inference.constraints import equations_of
from obhl.inference.diagnosis.contrasts import Contrast, Profile
from obhl.inference.diagnosis.sensitivity import Sensitivity, sensitivities
from obhl.inference.diagnosis.wording import listed
from obhl.inference.evidence import Evidence
from obhl.inference.solver import Solution
from obhl.inference.tangent import Tangent
from obhl.model import Model
from obhl.pauli import set_bits
from obhl_client.schemas.estimate import EstimateWarning

ALARM = 1e-3  # the most that either test's chance of a false alarm can be, at one look
_AS_LIKELY = 4.0  # cuts whose chi-square is this close to the best's cannot be told from it
_STALE_PHASE = 0.1  # radians by which the fit may move before the weights are made anew


@dataclass(frozen=True, eq=False)
class _Comparison:
    """One probe's contrasts. `by_slot` was weighted at `dynamics`, and only a quench has it."""

    by_string: Profile
    by_slot: Profile | None
    dynamics: Floats | None

    @cached_property
    def peaks(self) -> tuple[Floats, Ints]:
        """The largest chi-square for each number of degrees of freedom that occurs."""
        squares, freedom = self.by_string.values
        peaks = np.zeros(int(freedom.max()) + 1)
        np.maximum.at(peaks, freedom.astype(int).ravel(), squares.ravel())
        return peaks[1:], np.arange(1, len(peaks))


_COMPARISONS: WeakKeyDictionary[Evidence, _Comparison] = WeakKeyDictionary()


def drift(model: Model, evidence: Sequence[Evidence], best: Solution) -> Iterator[EstimateWarning]:
    tangents = {tangent.factor.probe: tangent for tangent in best.expansion.tangents}
    repeated = [e for e in evidence if any(len(p.timeline) > 1 for p in e.series.values())]
    if not repeated:
        return
    compared = {str(e.probe): _compare(e, tangents.get(e.probe)) for e in repeated}
    terms, by_term = _jumped_terms(model, list(compared.values()))
    moved = _moved_strings(compared)
    if not moved and not terms:
        return
    since = _onset(Profile.total([*by_term, *(profile for _, profile in moved.values())]))
    observables = equations_of(model).observables
    masks = [observables.pauli(s).mask for strings, _ in moved.values() for s in strings]
    masks = [model.terms[k].mask for k in terms[:1]] or masks
    names = [model.register.term(model.terms[k]) for k in terms]
    yield EstimateWarning(
        code="drift",
        message=f"Batches measured since {since.isoformat()} disagree with earlier ones"
        + (f" of {listed(list(moved))}." if moved else " of the same probes.")
        + (f" A change in {names[0]} would explain it best." if names else "")
        + " The estimate mixes the two. Set the experiment's `since` to that time to leave the"
        " earlier batches out.",
        parameters=[name for name in names if name in model.index],
        qubits=sorted(model.register.labels_of({q for mask in masks for q in set_bits(mask)})),
        since=since,
    )


def _compare(evidence: Evidence, tangent: Tangent | None) -> _Comparison:
    latest = max(time or 0.0 for time in evidence.series)
    known = _COMPARISONS.get(evidence)
    if known is not None:
        if known.dynamics is None or tangent is None:
            return known
        if abs(tangent.dynamics - known.dynamics).max() * latest < _STALE_PHASE:
            return known
    observables = equations_of(evidence.model).observables
    contrasts = {
        time: Contrast(pooled.timeline, observables)
        for time, pooled in evidence.series.items()
        if len(pooled.timeline) > 1
    }
    by_slot, dynamics = None, None
    if tangent is not None and latest > 0:
        parts: dict[float | None, list[Sensitivity]] = defaultdict(list)
        for part in sensitivities(evidence, tangent):
            parts[part.time].append(part)
        dynamics = tangent.dynamics
        by_slot = Profile.total([c.by_slot(parts[t], len(dynamics)) for t, c in contrasts.items()])
    by_string = Profile.total([contrast.by_string for contrast in contrasts.values()])
    _COMPARISONS[evidence] = comparison = _Comparison(by_string, by_slot, dynamics)
    return comparison


def _moved_strings(compared: dict[str, _Comparison]) -> dict[str, tuple[list[int], Profile]]:
    """By probe: the strings whose means moved, and their joint chi-square at each cut."""
    level = ALARM / sum(c.by_string.values[0].size for c in compared.values())
    moved = {}
    for probe, comparison in compared.items():
        peaks, freedoms = comparison.peaks
        bars = np.append(np.inf, chdtri(freedoms, level))
        if (peaks > bars[1:]).any():
            profile = comparison.by_string
            squares, freedom = profile.values
            strings = np.flatnonzero((squares > bars[freedom.astype(int)]).any(axis=0))
            excess = (squares - freedom)[:, strings].sum(axis=1)
            moved[probe] = (
                strings.tolist(),
                Profile(profile.cuts, excess[None, :, None], profile.sharp),
            )
    return moved


def _jumped_terms(
    model: Model, comparisons: Sequence[_Comparison]
) -> tuple[list[int], list[Profile]]:
    """Up to three terms that seem to have jumped, likeliest first, and the first's chi-square."""
    profiles = [c.by_slot for c in comparisons if c.by_slot is not None]
    if not profiles:
        return [], []
    total = Profile.total(profiles)
    scores, variances = total.values[:, :, model.slots.terms]
    squares = scores**2 / np.maximum(variances, 1e-300)
    peaks = squares.max(axis=0)
    bar = max(chdtri(1, ALARM / squares.size), peaks.max() / 2)
    terms = [int(k) for k in np.argsort(-peaks)[:3] if peaks[k] > bar]
    return terms, [Profile(total.cuts, squares[None, :, [k]], total.sharp) for k in terms[:1]]


def _onset(profile: Profile) -> datetime:
    """In doubt the later time, since one batch from before would spoil all that follow it."""
    squares = profile.values[0, :, 0]
    cut = np.flatnonzero(squares >= squares.max() - _AS_LIKELY)[-1] + (not profile.sharp)
    return moment(int(profile.cuts[min(cut, len(squares) - 1)]))
