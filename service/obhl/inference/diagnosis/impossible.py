"""What must hold under any model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from obhl.arrays import Floats, Ints
from obhl.counts.observables import Observables
from obhl.counts.pooled import Pooled
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.evidence import Evidence
from obhl.model import Model
from obhl.pauli import LETTERS
from obhl.wording import listed, listed_qubits
from obhl_client.schemas.estimate import EstimateWarning

# Among the nine strings on a pair, these threes anticommute. The last is XX, YY and ZZ.
_PAIR_TRIPLES = np.vstack([np.arange(9).reshape(3, 3), np.arange(9).reshape(3, 3).T, [[0, 4, 8]]])


@dataclass(frozen=True)
class Impossibility:
    """On the qubits at these `positions`. It `voids` all that their data say, or else concerns
    only these `parameters`.
    """

    message: str
    positions: tuple[int, ...]
    parameters: tuple[str, ...] = ()
    voids: bool = True

    def warning(self, model: Model) -> EstimateWarning:
        return EstimateWarning(
            code="impossible_data",
            message=self.message,
            qubits=sorted(model.register.labels_of(self.positions)),
            parameters=list(self.parameters),
        )


def impossibilities(
    model: Model,
    evidence: Sequence[Evidence],
    mean: Floats,
    sd: Floats,
    settings: DiagnosisSettings,
) -> Iterator[Impossibility]:
    pooled = [own for probe in evidence for own in probe.data.pooled.values()]
    voided = "Their parameters are not to be trusted. Mend that, and retract those batches."
    if stuck := _stuck(model, pooled, mean, sd, settings):
        yield Impossibility(
            f"The bits of {_qubits(model, stuck)} never change, which the measurements and the"
            f" readout errors do not allow. A readout channel seems to be stuck. {voided}",
            stuck,
        )
    if beyond := tuple(sorted({*_beyond_any_state(model, pooled, settings)} - {*stuck})):
        yield Impossibility(
            f"No quantum state has the means that {_qubits(model, beyond)} showed in different"
            " bases. The bases may not have been applied, a channel may be stuck or doubled, or the"
            f" readout errors given may be far too large. {voided}",
            beyond,
        )
    if negative := _negative(model, mean, sd, settings):
        names = [model.names[i] for i in negative]
        yield Impossibility(
            f"No rate or chance can be negative, but the fit of {listed(names)} makes one so, by up"
            f" to {max(negative.values()):.0f} sd. T2 above 2 T1 is one way to get that. The"
            " device may have drifted between scans, or something else in the model is wrong.",
            tuple(sorted({q for i in negative for q in model.parameters[i].qubits})),
            tuple(names),
            voids=False,
        )


def _qubits(model: Model, positions: Sequence[int]) -> str:
    return listed_qubits(sorted(model.register.labels_of(positions)))


def _stuck(
    model: Model, pooled: Sequence[Pooled], mean: Floats, sd: Floats, settings: DiagnosisSettings
) -> tuple[int, ...]:
    """The qubits whose bit is always the same, where that is beyond all chance.

    No state gives one outcome in two bases more often than cos(pi / 8)^2 in each, and the readout's
    own errors flip some. With neither, a term that would turn it, and that the prior is sure of,
    must have gone missing.
    """
    shots, (totals, paired, expected) = np.zeros((model.size, 3)), np.zeros((3, model.size))
    for own in pooled:
        supports = np.flatnonzero(own.observables.weights == 1)
        qubits, strings = own.observables.qubits[supports, 0], _triples(own, supports)
        shots[qubits] += own.sums.shots[strings]
        totals[qubits] += own.sums.totals[strings].sum(axis=1)
        paired[qubits] += np.sort(own.sums.shots[strings], axis=1)[:, 1]
    has_axes = np.any([own.along_axes[:, 0] for own in pooled], axis=0)
    is_constant = (abs(totals) == shots.sum(axis=1)) & ~has_axes
    for own in pooled if (is_constant & shots.any(axis=1)).any() else ():
        supports = np.flatnonzero(own.observables.weights == 1)
        strings = _triples(own, supports)
        flips = own.sums.shots[strings] * (abs(own.marginals.means[strings]) - 1).clip(0) / 2
        expected[own.observables.qubits[supports, 0]] += flips.sum(axis=1)
    expected *= (_readout_doubt(model) == 0) / 2  # even a calibration that is given may be off
    bar = -np.log(settings.sharp_alarm / model.size)
    is_impossible = np.maximum(-4 * paired * np.log(np.cos(np.pi / 8)), expected) > bar
    has_vanished = (abs(mean - model.prior.mean) > 3 * model.prior.spread) & (abs(mean) < 3 * sd)
    for parameter in (model.parameters[i] for i in np.flatnonzero(has_vanished)):
        if parameter.is_term:
            for q, letter in model.terms[parameter.slot].letters.items():
                is_impossible[q] |= not shots[q, LETTERS.index(letter) - 1]
    return tuple(np.flatnonzero(is_constant & is_impossible & (shots.sum(axis=1) > bar)).tolist())


def _readout_doubt(model: Model) -> Floats:
    """By qubit, the sum of the prior sds of its readout errors, and of their drift."""
    doubt = np.zeros(model.size)
    for i in model.of_kinds("readout").tolist():
        own = model.parameters[i]
        doubt[list(own.qubits)] += own.prior[1] + abs(model.prior.mean[i]) / 4
    return doubt


def _triples(pooled: Pooled, supports: Ints, within: Ints | None = None) -> Ints:
    """The numbers of three strings on each of these supports."""
    within = np.arange(3) if within is None else within
    return np.asarray(pooled.observables.offsets[supports, None] + within)


def _beyond_any_state(
    model: Model, pooled: Sequence[Pooled], settings: DiagnosisSettings
) -> Iterator[int]:
    """The means of strings that anticommute have a length of at most 1, and XX + YY + ZZ <= 1.

    Pairs are blamed only if neither qubit is by itself.
    """
    looks = sum(own.observables.size for own in pooled)
    bar, blamed = -ndtri(settings.sharp_alarm / max(looks, 1) / 8), set[int]()
    longest = settings.longest_vector + 8 * _readout_doubt(model)  # 4 sd, and an error counts twice
    alike: dict[Observables, list[Pooled]] = {}
    for own in (own for own in pooled if own.shots > bar**2):
        alike.setdefault(own.observables, []).append(own)
    for weight, triples in ((1, np.arange(3)[None]), (2, _PAIR_TRIPLES)):
        alone = blamed.copy()
        for observables, some in alike.items():
            supports = np.flatnonzero(observables.weights == weight)
            qubits = observables.qubits[supports, :weight]
            every_mean, every_variance = np.array([_cautious(own) for own in some]).swapaxes(0, 1)
            for k, within in enumerate(triples if len(supports) else ()):
                strings = _triples(some[0], supports, within)
                means, variances = every_mean[:, strings], every_variance[:, strings]
                slopes = np.ones(means.shape)
                if k < 6:
                    slopes = means * (means**2 > 9 * variances)
                    slopes /= np.linalg.norm(slopes, axis=2, keepdims=True).clip(1e-9)
                excess = (slopes * means).sum(axis=2) - longest[qubits].prod(axis=1)
                is_over = excess > bar * np.sqrt((slopes**2 * variances).sum(axis=2))
                for support in qubits[is_over.any(axis=0)].tolist():
                    blamed.update(support if alone.isdisjoint(support) else ())
    yield from blamed


def _cautious(pooled: Pooled) -> tuple[Floats, Floats]:
    """Each string's mean, and its variance at the largest, so that few shots raise no alarm."""
    moments = pooled.marginals
    variances = moments.means**2 / pooled.sums.shots.clip(1) + moments.variances
    return moments.means, np.where(moments.measured, variances, 1.0)


def _negative(
    model: Model, mean: Floats, sd: Floats, settings: DiagnosisSettings
) -> dict[int, float]:
    """The rates and chances of a flip that lie far below 0, by how many sd, the worst first."""
    rates = model.of_kinds("rate", "preparation")
    rates = rates[sd[rates] > 0]
    scores = mean[rates] / sd[rates]
    bar = ndtri(settings.sharp_alarm / 10 / max(len(rates), 1))
    return {int(rates[i]): -scores[i] for i in np.argsort(scores) if scores[i] < bar}
