"""Which term from just outside the model would take away most of the misfit."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from obhl.arrays import Floats
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.score_test import best_gains
from obhl.inference.factors.capabilities import ScoresTerms
from obhl.inference.graph import Expansion
from obhl.model import Model
from obhl.pauli import Pauli, mask_of, set_bits, terms_on


class Suspect(NamedTuple):
    """Adding `name` would gain so much chi-square, at this `value`, and `shift` the parameters."""

    name: str
    qubits: tuple[int, ...]
    gain: float
    value: float
    shift: Floats


def suspects(model: Model, expansion: Expansion, tests: Tests, is_hinted: bool) -> list[Suspect]:
    """The likeliest first, if any. A missing term shows here long before it does in chi-square."""
    settings, worst = tests.settings, tests.worst_qubits
    if not (tests.failed or is_hinted or _is_called_for(model, expansion, tests)):
        return []
    region = _region(model, worst, settings.region_qubits)
    terms = list(itertools.islice(_absent_terms(model, region), settings.most_terms_tried))
    found = _terms(model, expansion, terms) if terms else []
    found.sort(key=lambda suspect: -suspect.gain)
    ratio = max(float(tests.by_qubit[worst[0]]), 1.0)
    least = settings.gain_worth_naming * ratio**0.5 if tests.failed else settings.alarming_gain
    bar = max(least, settings.noteworthy * found[0].gain if found else 0)
    return [suspect for suspect in found[: settings.most_named] if suspect.gain > bar]


def _is_called_for(model: Model, expansion: Expansion, tests: Tests) -> bool:
    """The test mostly waits for a hint from chi-square, but not where that would never come."""
    settings, factors = tests.settings, expansion.graph.factors
    if model.size > settings.small_qubits:
        return tests.least_p_value < settings.hint_if_large
    is_dull = all(isinstance(f, ScoresTerms) and f.dulls_chi_square() for f in factors)
    return is_dull or tests.least_p_value < settings.hint


def _region(model: Model, worst_qubits: Sequence[int], size: int) -> list[int]:
    """The worst qubit and those nearest it, by the graph or else by their listed order."""
    reached, region = 1 << worst_qubits[0], [worst_qubits[0]]
    rank = {q: place for place, q in enumerate(worst_qubits)}
    while len(region) < min(model.size, size):
        wider = model.graph.grown(reached)
        if wider == reached:
            wider = (reached | reached << 1 | reached >> 1) & (1 << model.size) - 1
        region += sorted(set_bits(wider & ~reached), key=lambda q: rank.get(q, model.size))
        reached = wider
    return region[:size]


def _absent_terms(model: Model, region: Sequence[int]) -> Iterator[Pauli]:
    """Terms on one or two of the region's qubits, then on three connected ones.

    A term that an expression gives counts as absent, since the expression may be what is wrong.
    """
    supports = [s for size in (1, 2, 3) for s in itertools.combinations(region, size)]
    near = (s for s in supports if len(s) < 3 or model.graph.is_connected(mask_of(s)))
    terms = (term for support in near for term in terms_on(support))
    places = ((term, model.index.get(model.register.term(term))) for term in terms)
    return (term for term, place in places if place is None or place in model.prior.expressions)


def _terms(model: Model, expansion: Expansion, terms: Sequence[Pauli]) -> list[Suspect]:
    parts = (
        (scores, expansion.jacobians[m], expansion.coefficients[m] - own.coefficients)
        for own, m in zip(expansion.linearised, expansion.graph.map_numbers, strict=True)
        if isinstance(own.factor, ScoresTerms)
        for scores in own.factor.term_scores(own, terms)
    )
    gains, values, moves = best_gains(parts, len(terms), expansion)
    numbers = zip(gains.tolist(), values.tolist(), expansion.unknowns.shifts(moves).T, strict=True)
    return [
        Suspect(model.register.term(term), term.support, *own)
        for term, own in zip(terms, numbers, strict=True)
    ]


def explained_share(tests: Tests, found: Sequence[Suspect]) -> float:
    """The likeliest suspect's gain, as a share of the excess chi-square."""
    excess = (tests.misfit.ratio - 1) * tests.misfit.degrees_of_freedom
    return found[0].gain / max(excess, 1.0) if found else 0.0
