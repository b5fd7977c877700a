"""What must hold under any model. It needs no fit, and so no fit can explain it away."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from obhl.arrays import Floats, Ints
from obhl.counts.pooled import Pooled
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.evidence import Evidence
from obhl.model import Model
from obhl.wording import listed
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
    if beyond := tuple(sorted({*_beyond_any_state(pooled, settings)} - {*stuck})):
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
    labels = sorted(model.register.labels_of(positions))
    return f"qubit{'s' * (len(labels) > 1)} {listed([str(label) for label in labels])}"


def _stuck(
    model: Model, pooled: Sequence[Pooled], mean: Floats, sd: Floats, settings: DiagnosisSettings
) -> tuple[int, ...]:
    """The qubits whose bit is always the same, where that is beyond all chance.

    No state gives one outcome in two bases more often than cos(pi / 8)^2 in each, and the readout's
    own errors flip some. With neither, a drive that the prior is sure of must have gone missing.
    """
    shots, totals, paired = np.zeros((3, model.size))
    for own in pooled:
        supports = np.flatnonzero(own.observables.weights == 1)
        qubits, strings = own.observables.qubits[supports, 0], _triples(own, supports)
        shots[qubits] += own.sums.shots[strings].sum(axis=1)
        totals[qubits] += own.sums.totals[strings].sum(axis=1)
        paired[qubits] += np.sort(own.sums.shots[strings], axis=1)[:, 1]
    flips = (
        np.where(totals > 0, model.readout[:, 0], model.readout[:, 1]) / 2
    )  # the calibration may be off
    surprise = -np.minimum(4 * paired * np.log(np.cos(np.pi / 8)), shots * np.log1p(-flips))
    bar = -np.log(settings.sharp_alarm / model.size)
    is_constant, is_impossible = abs(totals) == shots, surprise > bar
    has_vanished = (abs(mean - model.prior.mean) > 3 * model.prior.spread) & (abs(mean) < 3 * sd)
    for i in np.flatnonzero(has_vanished & model.behind("coupling", "control")):
        is_impossible[list(model.parameters[i].qubits)] = True
    return tuple(np.flatnonzero(is_constant & is_impossible & (shots > bar)).tolist())


def _triples(pooled: Pooled, supports: Ints, within: Ints | None = None) -> Ints:
    """The numbers of three strings on each of these supports."""
    within = np.arange(3) if within is None else within
    return np.asarray(pooled.observables.offsets[supports, None] + within)


def _beyond_any_state(pooled: Sequence[Pooled], settings: DiagnosisSettings) -> Iterator[int]:
    """The means of strings that anticommute have a length of at most 1, and XX + YY + ZZ <= 1.

    A mean's variance is taken at its largest, so that few shots raise no alarm. Pairs are blamed
    only if neither qubit is by itself.
    """
    looks = sum(own.observables.size for own in pooled)
    bar, blamed = -ndtri(settings.sharp_alarm / max(looks, 1) / 8), set[int]()
    for weight, triples in ((1, np.arange(3)[None]), (2, _PAIR_TRIPLES)):
        alone = blamed.copy()
        for own in (own for own in pooled if own.shots > bar**2):
            supports = np.flatnonzero(own.observables.weights == weight)
            for k, within in enumerate(triples if len(supports) else ()):
                strings = _triples(own, supports, within)
                means, shots = own.moments.means[strings], own.sums.shots[strings].clip(1)
                means = means * (abs(means) * shots**0.5 > 3)
                length = np.linalg.norm(means, axis=1, keepdims=True)
                slopes = (means != 0) if k == 6 else means / length.clip(1e-9)
                excess = (slopes * means).sum(axis=1) - settings.longest_vector**weight
                is_over = excess > bar * np.sqrt((slopes**2 / shots).sum(axis=1))
                for qubits in own.observables.qubits[supports[is_over], :weight].tolist():
                    blamed.update(qubits if alone.isdisjoint(qubits) else ())
    yield from blamed


def _negative(
    model: Model, mean: Floats, sd: Floats, settings: DiagnosisSettings
) -> dict[int, float]:
    """The rates and chances of an error that lie far below 0, by how many sd, the worst first."""
    rates = np.flatnonzero([p.kind in ("rate", "readout", "preparation") for p in model.parameters])
    rates = rates[sd[rates] > 0]
    chances = mean.copy()
    for i in (i for i in rates if model.parameters[i].kind == "readout"):
        chances[i] += model.readout[model.parameters[i].qubits[0], int("p0_" in model.names[i])]
    scores = chances[rates] / sd[rates]
    bar = ndtri(settings.sharp_alarm / 10 / max(len(rates), 1))
    return {int(rates[i]): -scores[i] for i in np.argsort(scores) if scores[i] < bar}
