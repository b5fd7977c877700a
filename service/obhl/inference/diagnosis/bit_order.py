"""Whether the bit strings seem to have been written backwards, as some SDKs write them."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtrc

from obhl.arrays import Floats
from obhl.inference.constraints import equations_of
from obhl.inference.diagnosis.misfit import overall
from obhl.inference.evidence import Evidence, factors_of
from obhl.inference.likelihood.search import first_descent
from obhl.inference.solver import settle
from obhl.model import Model

_ALARM = 1e-7
_DOMINANCE = 5.0
_MOST_QUBITS_REFITTED = 16
_STEPS = 12
_MISFIT_LEFT = 0.2  # of the excess chi-square
_GROWTH = 1.5
_VERDICTS: WeakKeyDictionary[Model, tuple[int, float, bool]] = WeakKeyDictionary()


def follows_opposite_bases(evidence: Sequence[Evidence]) -> bool:
    """Whether bits depend on the basis of the bit opposite, and hardly on their own.

    This needs no model. It sees strings that were reversed while their bases were not.
    """
    if not evidence:
        return False
    tables = np.array([p.crosstabs for e in evidence for p in e.pooled.values()], dtype=float)
    on_opposite, freedom = _dependence(tables)
    if not freedom or chdtrc(freedom, on_opposite) > _ALARM:
        return False
    on_own, own_freedom = _dependence(tables.swapaxes(2, 3))
    return bool(own_freedom) and on_opposite / freedom - 1 > _DOMINANCE * max(
        on_own / own_freedom - 1, 0.02
    )


def _dependence(tables: Floats) -> tuple[float, float]:
    """Chi-square of the outcome against the last basis, given all before; and its freedom."""
    zeros, ones = tables[..., 0], tables[..., 1]
    shots = zeros + ones
    total = shots.sum(axis=-1, keepdims=True)
    chance = ones.sum(axis=-1, keepdims=True) / np.maximum(total, 1)
    squares = (ones - shots * chance) ** 2 / (shots * chance * (1 - chance) + 1)
    freedom = np.maximum((shots > 0).sum(axis=-1) - 1, 0) * (chance * (1 - chance) > 0)[..., 0]
    return float(squares.sum()), float(freedom.sum())


def fits_when_mirrored(model: Model, evidence: Sequence[Evidence], ratio: float) -> bool:
    """Whether most of the misfit goes if bits and bases are both read backwards.

    That takes a new fit, so the answer is kept until the data have changed by a good deal.
    """
    shots, whole = sum(e.shots for e in evidence), (1 << model.size) - 1
    reads = [read for e in evidence for pooled in e.pooled.values() for read in pooled.reads]
    if not 1 < model.size <= _MOST_QUBITS_REFITTED or any(r != (whole, None) for r in reads):
        return False
    shots_then, ratio_then, verdict = _VERDICTS.get(model, (0, 0.0, False))
    if not (shots_then <= shots < _GROWTH * shots_then and ratio > ratio_then / _GROWTH):
        verdict = _mirrored_ratio(model, evidence) - 1 < _MISFIT_LEFT * (ratio - 1)
        _VERDICTS[model] = shots, ratio, verdict
    return verdict


def _mirrored_ratio(model: Model, evidence: Sequence[Evidence]) -> float:
    mirror = _mirrored(model)
    if equations_of(mirror).observables.masks != equations_of(model).observables.masks:
        return np.inf  # the strings that it needs were not pooled
    factors = factors_of([_mirrored_evidence(mirror, e) for e in evidence])
    if not factors:
        return np.inf
    return overall(settle(mirror, factors, first_descent(mirror, factors), _STEPS)).ratio


def _mirrored(model: Model) -> Model:
    """The same device with its qubits listed backwards."""
    definition = model.definition.model_dump()
    definition["qubits"] = list(model.register.labels[::-1])
    for preparation in definition["preparations"].values():
        if preparation.get("state"):
            preparation["state"] = preparation["state"][::-1]
    return Model(definition, max_terms=len(model.parameters) * 2)


def _mirrored_evidence(mirror: Model, evidence: Evidence) -> Evidence:
    pooled = {
        time: replace(
            p, histograms=replace(p.histograms, readout_sums=p.histograms.readout_sums[:, ::-1])
        )
        for time, p in evidence.pooled.items()
    }
    return Evidence(mirror, evidence.probe, pooled)
