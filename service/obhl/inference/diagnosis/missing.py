"""A score test: which term from just outside the model would take away most of the misfit."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obhl.arrays import Floats
from obhl.inference.constraints.factor import ConstraintFactor, ConstraintLinearisation
from obhl.inference.diagnosis.gains import best_gains
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.scores import Scores, constraint_scores, likelihood_scores
from obhl.inference.expansion import Expansion
from obhl.inference.likelihood import LikelihoodFactor
from obhl.model import Model
from obhl.pauli import Pauli, set_bits, terms_on

_REGION_QUBITS = 6
_MOST_CANDIDATES = 220
_ALARMING = 25.0  # of chi-square: one of 200 candidates gains that by chance once in 10,000 looks
_WORTH_NAMING = 12.0  # when the misfit is beyond doubt already
_SMALL = 12  # qubits
_HINT, _HINT_IF_LARGE = 0.03, 0.002
_NOTEWORTHY = 0.3  # of the likeliest one's gain
_MOST_NAMED = 5
_MOST_TRIED = 3
_MOST_QUBITS_WITH_RATES = 4  # beyond them, simulating rates just to test for them is too slow


class Suspect(NamedTuple):
    """Adding `name` at `value` would gain so much chi-square, and `shift` the parameters."""

    name: str
    qubits: tuple[int, ...]
    gain: float
    value: float
    shift: Floats


def suspects(model: Model, expansion: Expansion, tests: Tests) -> list[Suspect]:
    """The likeliest first, if any. A missing term shows here long before it does in chi-square."""
    if not tests.failed and not _is_called_for(model, expansion, tests):
        return []
    worst = tests.worst_qubits
    terms = _candidates(model, _region(model, worst))
    found = _gains(model, expansion, terms, _with_terms(model, expansion, terms)) if terms else []
    if tests.failed and all(factor.kind == "likelihood" for factor in expansion.factors):
        found += _imperfections(model, expansion)
    found.sort(key=lambda suspect: -suspect.gain)
    ratio = max(float(tests.by_qubit[worst[0]]), 1.0)
    least = _WORTH_NAMING * ratio**0.5 if tests.failed else _ALARMING
    bar = max(least, _NOTEWORTHY * found[0].gain if found else 0)
    return [suspect for suspect in found[:_MOST_NAMED] if suspect.gain > bar]


def _is_called_for(model: Model, expansion: Expansion, tests: Tests) -> bool:
    """The test costs about as much as an update, so it mostly waits for a hint from chi-square.

    Quenches of unknown state are the exception: their many rows dull chi-square, and cost little.
    """
    if model.size > _SMALL:
        return tests.least_p_value < _HINT_IF_LARGE
    windowed = (isinstance(f, ConstraintFactor) and not f.steady for f in expansion.factors)
    return tests.least_p_value < _HINT or all(windowed)


def _region(model: Model, worst_qubits: Sequence[int]) -> list[int]:
    """The worst qubit and those nearest it, by the graph or else by their listed order."""
    reached, region = 1 << worst_qubits[0], [worst_qubits[0]]
    rank = {q: place for place, q in enumerate(worst_qubits)}
    while len(region) < min(model.size, _REGION_QUBITS):
        wider = model.graph.grown(reached)
        if wider == reached:
            wider = (reached | reached << 1 | reached >> 1) & (1 << model.size) - 1
        region += sorted(set_bits(wider & ~reached), key=lambda q: rank.get(q, model.size))
        reached = wider
    return region[:_REGION_QUBITS]


def _candidates(model: Model, region: Sequence[int]) -> list[Pauli]:
    """Terms on one or two of the region's qubits, then on three connected ones."""
    supports = [s for size in (1, 2, 3) for s in itertools.combinations(region, size)]
    near = (s for s in supports if len(s) < 3 or model.graph.is_connected(sum(1 << q for q in s)))
    terms = (term for support in near for term in terms_on(support))
    absent = (term for term in terms if model.register.term(term) not in model.index)
    return list(itertools.islice(absent, _MOST_CANDIDATES))


def _with_terms(model: Model, expansion: Expansion, terms: Sequence[Pauli]) -> Model | None:
    if all(factor.kind == "constraint" for factor in expansion.factors):
        return None
    definition = model.definition.model_dump()
    new = {model.register.term(term): {"mean": 0, "sd": 1} for term in terms}
    definition["hamiltonian"]["terms"] |= new
    return Model(definition)


def _with_imperfections(model: Model) -> Model:
    """The model with whichever it lacks of a time offset, uncertain readout and rates."""
    definition, unknown = model.definition.model_dump(), {"mean": 0, "sd": 1}
    if definition["time_offset"] is None:
        definition["time_offset"] = unknown
    if model.size <= _MOST_QUBITS_WITH_RATES:
        rates = definition["dissipation"] = definition["dissipation"] or {}
        rates |= {rate: unknown for rate in ("decay", "dephasing") if rates.get(rate) is None}
    for label in map(str, model.register.labels):
        errors = definition["readout"].setdefault(label, {"p1_given_0": 0, "p0_given_1": 0})
        errors |= {
            name: {"mean": p, "sd": 1} for name, p in errors.items() if not isinstance(p, dict)
        }
    return Model(definition)


def _imperfections(model: Model, expansion: Expansion) -> list[Suspect]:
    """The likeliest few, each tried out: a forecast overrates what explains rare outcomes."""
    wider, tried = _with_imperfections(model), []
    forecasts = sorted(_gains(model, expansion, [], wider), key=lambda suspect: -suspect.gain)
    known = [factor for factor in expansion.factors if isinstance(factor, LikelihoodFactor)]
    factors = [LikelihoodFactor(wider, factor.probe, factor.histograms, 1) for factor in known]
    before = sum(part.cost for part in expansion.linearisations)
    for suspect in (s for s in forecasts[:_MOST_TRIED] if s.gain > _WORTH_NAMING):
        values = np.zeros(len(wider.parameters))
        values[wider.indices(model.names)] = (
            expansion.unknowns.values(expansion.point) + suspect.shift
        )
        values[wider.index[suspect.name]] = suspect.value
        after = sum(
            factor.linearise(wider.mixing(factor.probe) @ values).cost for factor in factors
        )
        tried.append(suspect._replace(gain=2 * (before - after)))
    return tried


def _gains(
    model: Model, expansion: Expansion, terms: Sequence[Pauli], wider: Model | None
) -> list[Suspect]:
    """`wider` is the model with the candidates added, which a likelihood needs."""
    names = [model.register.term(term) for term in terms]
    qubits = [term.support for term in terms]
    if not terms and wider is not None:
        new = [parameter for parameter in wider.parameters if parameter.name not in model.index]
        names, qubits = [p.name for p in new], [p.qubits for p in new]
    if not names:
        return []
    total = Scores.zero(len(names), expansion.unknowns.size)
    for m, tangent in zip(expansion.maps, expansion.tangents, strict=True):
        factor, part = tangent.factor, tangent.linearisation
        if isinstance(factor, ConstraintFactor) and isinstance(part, ConstraintLinearisation):
            total += constraint_scores(factor, part, m, terms)
        elif isinstance(factor, LikelihoodFactor) and wider is not None:
            total += likelihood_scores(factor, expansion, wider, names)
    gains, values, shifts = best_gains(total, expansion.precision)
    moves = expansion.unknowns.shifts(shifts).T
    return list(map(Suspect, names, qubits, gains.tolist(), values.tolist(), moves))
