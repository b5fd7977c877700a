"""Whether the bit strings seem to have been written backwards, as some SDKs write them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from obhl.arrays import Floats
from obhl.inference.diagnosis.misfit import Tests, overall
from obhl.inference.diagnosis.missing import Suspect, explained_share
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.capabilities import ProbeFactor
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Descent, settle
from obhl.inference.search import Search
from obhl.inference.search.restarts import rough_start
from obhl.model import Model


def seems_reversed(
    search: Search,
    evidence: Sequence[Evidence],
    tests: Tests | None,
    suspects: Sequence[Suspect],
    settings: DiagnosisSettings,
) -> bool:
    """The second test takes a new fit, so it waits for a misfit that nothing else explains."""
    if _follows_opposite_bases(evidence, settings):
        return True
    if tests is None or not tests.fails_overall:
        return False
    ratio, is_explained = (
        tests.misfit.ratio,
        explained_share(tests, suspects) >= settings.explains_most,
    )
    if is_explained and ratio <= settings.gross_ratio:
        return False
    return _mirrored_ratio(search, evidence, settings) - 1 < settings.misfit_left * (ratio - 1)


def _follows_opposite_bases(evidence: Sequence[Evidence], settings: DiagnosisSettings) -> bool:
    """Whether bits depend on the basis of the bit opposite, and hardly on their own.

    This needs no model. It sees strings that were reversed while their bases were not.
    """
    if not evidence:
        return False
    tables = np.array([p.crosstabs for e in evidence for p in e.data.pooled.values()], dtype=float)
    on_opposite, freedom = _dependence(tables)
    if not freedom or chdtrc(freedom, on_opposite) > settings.bit_order_alarm:
        return False
    on_own, own_freedom = _dependence(tables.swapaxes(2, 3))
    if not own_freedom:
        return False
    return on_opposite / freedom - 1 > settings.dominance * max(on_own / own_freedom - 1, 0.02)


def _dependence(tables: Floats) -> tuple[float, float]:
    """Chi-square of the outcome against the last basis, given all before; and its freedom."""
    zeros, ones = tables[..., 0], tables[..., 1]
    shots = zeros + ones
    total = shots.sum(axis=-1, keepdims=True)
    chance = ones.sum(axis=-1, keepdims=True) / np.maximum(total, 1)
    squares = (ones - shots * chance) ** 2 / (shots * chance * (1 - chance) + 1)
    freedom = np.maximum((shots > 0).sum(axis=-1) - 1, 0) * (chance * (1 - chance) > 0)[..., 0]
    return float(squares.sum()), float(freedom.sum())


def _mirrored_ratio(
    search: Search, evidence: Sequence[Evidence], settings: DiagnosisSettings
) -> float:
    """The misfit ratio if bits and bases are both read backwards; infinite if that is unknown."""
    workspace, model = search.workspace, search.workspace.model
    reads = {
        read[:2] for e in evidence for pooled in e.data.pooled.values() for read in pooled.reads
    }
    if not 1 < model.size <= settings.most_qubits_mirrored or reads != {
        ((1 << model.size) - 1, None)
    }:
        return np.inf
    shapes = (own.probe.shape for own in evidence)
    if workspace.start_strings or any(own.first or own.middle or own.last for own in shapes):
        return np.inf  # these go by position
    mirror = Workspace(_mirrored(model), workspace.recipe)
    if any(own.data.observables.masks != mirror.observables.masks for own in evidence):
        return np.inf  # the strings that it needs were not pooled
    if not (factors := [f for own in evidence for f in _mirrored_factors(mirror, own)]):
        return np.inf
    start = mirror.graph(factors).at(rough_start(mirror, factors, search.settings))
    return overall(settle(start, Descent(settings.mirrored_steps))).ratio


def _mirrored(model: Model) -> Model:
    """The same device with its qubits listed backwards."""
    definition = model.definition.model_dump()
    definition["qubits"] = list(model.register.labels[::-1])
    for preparation in definition["preparations"].values():
        if preparation.get("state"):
            preparation["state"] = preparation["state"][::-1]
    return Model(definition, max_terms=model.max_terms)


def _mirrored_factors(mirror: Workspace, evidence: Evidence) -> list[ProbeFactor]:
    """Only a window of the whole register is its own mirror image. Otherwise the means must do."""
    pooled = {
        time: replace(
            own,
            histograms=[replace(h, readout_sums=h.readout_sums[:, ::-1]) for h in own.histograms],
        )
        for time, own in evidence.data.pooled.items()
    }
    mirrored, windows = (
        mirror.evidence(evidence.probe, pooled),
        mirror.pooling(evidence.probe).windows,
    )
    is_whole = [len(window.qubits) for window in windows] == [mirror.model.size]
    return mirrored.factors if is_whole else mirrored.fallback
