"""Tests with few degrees of freedom, which many good rows cannot dilute.

Each family of them shares one small chance of a false alarm. All are made at the fitted parameters,
which only lowers the residuals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from obhl.arrays import Floats, Ints
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.capabilities import HasTallies, Tallies
from obhl.inference.graph import Mode
from obhl.model import Model, Probe
from obhl.wording import time_unit


@dataclass(frozen=True, eq=False)
class Conflict:
    """`what` is wrong, on the qubits at these `positions`, by this excess of `chi_square`.

    Its `p_value` allows for the whole family of tests. Taking the data that object at their word
    would `shift` the parameters.
    """

    what: str
    chi_square: float
    p_value: float
    positions: tuple[int, ...]
    shift: Floats | float = 0.0


def tallies_at(mode: Mode) -> list[tuple[Probe, Tallies]]:
    at = mode.expansion
    return [
        (factor.context.probe, own)
        for factor, m in zip(at.graph.factors, at.graph.map_numbers, strict=True)
        if isinstance(factor, HasTallies) and len((own := factor.tallies(at.coefficients[m])).shots)
    ]


def among_tallies(
    model: Model, found: Sequence[tuple[Probe, Tallies]], settings: DiagnosisSettings
) -> Iterator[Conflict]:
    """The worst point, the worst curve, and the worst trend in one qubit's contrast or balance."""
    if found:
        yield from _points_and_curves(model, found, settings)
        yield from _trends(model, [own for _, own in found], settings)


def _points_and_curves(
    model: Model, found: Sequence[tuple[Probe, Tallies]], settings: DiagnosisSettings
) -> Iterator[Conflict]:
    squares = [_deviances(own, settings.softening) for _, own in found]
    k = int(np.argmax([own.max() for own in squares]))
    (probe, own), i = found[k], squares[k].argmax()
    what, square = f"{probe} at the time {own.times[i]:.4g}{time_unit(model)}", squares[k][i]
    yield Conflict(
        f"one mean of {what} lies {square**0.5:.0f} sd from the fit",
        square,
        chdtrc(1, square) * sum(map(len, squares)),
        (int(own.qubits[i]),),
    )
    curves = []
    for (probe, own), by_point in zip(found, squares, strict=True):
        sums, counts = np.bincount(own.curves, by_point), np.bincount(own.curves).clip(1)
        p_values = np.where(sums > settings.tolerated_part_ratio * counts, chdtrc(counts, sums), 1)
        c = p_values.argmin()
        qubit = int(own.qubits[own.curves == c][0])
        curves.append((p_values[c], len(counts), sums[c], counts[c], probe, qubit))
    p_value, _, chi_square, count, probe, qubit = min(curves, key=lambda curve: curve[0])
    what = f"one curve of {probe} has a chi-square of {chi_square:.0f} on {count} points"
    yield Conflict(what, chi_square - count, p_value * sum(curve[1] for curve in curves), (qubit,))


def _deviances(own: Tallies, added: float) -> Floats:
    """Binomial, with a count `added` to both outcomes. Their tails are within chi-square's."""
    seen = np.array([own.ones, own.shots - own.ones]) + added
    expected = np.array([own.expected, own.shots - own.expected]) + added
    return np.asarray(2 * (seen * np.log(seen / expected)).sum(axis=0))


def _trends(
    model: Model, found: Sequence[Tallies], settings: DiagnosisSettings
) -> Iterator[Conflict]:
    """Noise that the model lacks shrinks the means m, and a wrong readout shifts them.

    The scores are sums of residual x (m or 1) / (1 - m^2), over the early, the late and all times.
    """
    times, qubits, shots, ones, expected = (
        np.concatenate([getattr(own, name)[own.is_single] for own in found])
        for name in ("times", "qubits", "shots", "ones", "expected")
    )
    if not len(times):
        return
    means, residuals, latest = 1 - 2 * expected / shots, 2 * (expected - ones), times.max()
    variances, scores = shots * (1 - means**2), {}
    spans = {
        "": times >= 0,
        " at early times": times <= latest / 4,
        " at middle times": (times > latest / 8) & (times <= latest * 2 / 3),
        " at late times": times > latest / 2,
    }
    for span, within in spans.items():
        for name, shape in (("contrast", means), ("balance of 0 and 1", 1.0)):
            weights = within * shape / (1 - means**2 + settings.least_variance)
            scores[name + span] = _squared_score(qubits, weights, residuals, variances, settings)
    what = max(scores, key=lambda name: scores[name].max())
    qubit, square = int(scores[what].argmax()), scores[what].max()
    p_value = chdtrc(1, square) * len(scores) * model.size
    yield Conflict(f"the {what} is {square**0.5:.0f} sd from the fit's", square, p_value, (qubit,))


def _squared_score(
    qubits: Ints, weights: Floats, residuals: Floats, variances: Floats, settings: DiagnosisSettings
) -> Floats:
    """By qubit. A few stray shots are added to the variance, for rare outcomes' tails."""
    largest = np.zeros(qubits.max() + 1)
    np.maximum.at(largest, qubits, weights**2)
    variance = np.bincount(qubits, weights**2 * variances) + settings.drift_softening * largest
    return np.asarray(np.bincount(qubits, weights * residuals) ** 2 / variance.clip(1e-300))
