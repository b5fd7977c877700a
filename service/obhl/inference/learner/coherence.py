"""Rates as T1, T2 and T2*. One that may be zero gives an unbounded time, never a negative one."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.factors.context import jump_at
from obhl.inference.factors.shifts import shifts_of
from obhl.model import Model, Probe
from obhl.pauli import Pauli
from obhl_client.schemas.estimate import Coherence, Lifetime
from obhl_client.tables import Z_95

_USUAL = {"decay": (1.0, 0.5), "excitation": (1.0, 0.5), "dephasing": (0.0, 1.0)}

_Shares = dict[int, dict[int, float]]  # by qubit, a weight for each of some parameters' places


def coherence(model: Model, mean: Floats, covariance: Callable[[Ints], Floats]) -> list[Coherence]:
    """For each qubit that has a rate or whose Z fluctuates.

    1/T1 = decay + excitation, and 1/T2 = 1/(2 T1) + dephasing. Jump operators add to either.
    """
    along, across = _fading(model)
    turning, is_gaussian = _turning(model, mean)
    places = sorted({i for own in (across, turning) for shares in own.values() for i in shares})
    matrix, row = covariance(np.array(places, dtype=np.int64)), {i: k for k, i in enumerate(places)}

    def within(shares: Mapping[int, float]) -> Floats:
        return matrix[np.ix_(*[[row[i] for i in shares]] * 2)]

    def lifetime(shares: Mapping[int, float]) -> Lifetime:
        weights = np.array(list(shares.values()))
        sd = float(max(weights @ within(shares) @ weights, 0.0)) ** 0.5
        return _lifetime(float(weights @ mean[list(shares)]), sd)

    def t2_star(q: int) -> Lifetime:
        shares = across[q] | turning[q]
        powers = np.array([1] * len(across[q]) + [2] * len(turning[q]))
        is_cosine = np.array([not is_gaussian.get(i, True) for i in shares])
        weights = np.array(list(shares.values()))
        own = _first_fall(weights, powers, is_cosine, mean[list(shares)], within(shares))
        # A variance that is fitted below 0 must not put it past T2.
        ends = zip(own, lifetime(across[q]), strict=True)
        return Lifetime(**{k: min(filter(None, (a, b)), default=None) for (k, a), (_, b) in ends})

    return [
        Coherence(
            qubit=label,
            t1=lifetime(along[q]) if along[q] else None,
            t2=lifetime(across[q]),
            t2_star=t2_star(q) if turning[q] else None,
        )
        for q, label in enumerate(model.register.labels)
        if across[q] or turning[q]
    ]


def _fading(model: Model) -> tuple[_Shares, _Shares]:
    """How fast each rate makes a qubit's Z fade, and its X and Y."""
    along: _Shares = defaultdict(dict)
    across: _Shares = defaultdict(dict)
    for i, rate in ((i, p) for i, p in enumerate(model.parameters) if p.kind == "rate"):
        for q in rate.qubits:
            if (shares := _USUAL.get(rate.name.partition("/")[0])) is None:
                jump, letters = (
                    jump_at(model, rate.slot),
                    (Pauli.from_letters({q: p}) for p in "XYZ"),
                )
                x, y, z = (-dict(jump.adjoint(own)).get(own, 0.0) for own in letters)
                shares = z, (x + y) / 2
            for own, share in zip((along, across), shares, strict=True):
                own[q] |= {i: share} if share else {}
    return along, across


def _turning(model: Model, mean: Floats) -> tuple[_Shares, dict[int, bool]]:
    """By the place of a variance v: the w with which a qubit's phase has the variance w v t^2.

    Also whether each of those fluctuations is Gaussian.
    """
    turning: _Shares = defaultdict(dict)
    is_gaussian = {}
    for shift in shifts_of(model, Probe("")):
        slopes, i = (
            defaultdict(float, shift.straight),
            model.index[f"variance of fluctuation/{shift.name}"],
        )
        for (slot, _), (weight, expression) in shift.bent.items():
            values = {name: mean[model.index[name]] for name in expression.names}
            slopes[slot] += weight * np.nan_to_num(expression.gradient(values)[shift.name])
        for slot, slope in slopes.items():
            if slot < len(model.terms) and not (term := model.terms[slot]).x and term.weight == 1:
                turning[term.support[0]][i], is_gaussian[i] = (2 * slope) ** 2, shift.is_gaussian
    return turning, is_gaussian


def _first_fall(
    weights: Floats, powers: Ints, is_cosine: Floats, mean: Floats, covariance: Floats
) -> Lifetime:
    """When minus the log of the contrast first reaches 1.

    With u = weight x value x t^power, a rate adds u, a Gaussian u / 2, and two points
    -log cos(sqrt(u)). The interval's ends are for the values 1.96 sd away that matter most.
    """
    sd = np.sqrt(covariance.diagonal().clip(0))
    if not (fastest := ((weights * (mean.clip(0) + Z_95 * sd)) ** (1 / powers)).max()):
        return Lifetime(value=None, low=None, high=None)
    times = np.geomspace(0.02, 1e4, 1500) / fastest
    by_value = weights * times[:, None] ** powers / powers

    def fall(values: Floats) -> float | None:
        plain = by_value * values
        turned = -np.log(np.cos(np.sqrt((2 * plain).clip(0, 2.4))))  # short of the first zero
        losses = np.where(is_cosine * (values > 0), turned, plain).sum(axis=1)
        around = slice(max((i := int((losses >= 1).argmax())) - 1, 0), i + 1)
        return float(np.interp(1, losses[around], times[around])) if losses[i] >= 1 else None

    value = fall(mean)
    slopes = by_value[np.searchsorted(times, value or 1 / fastest)]
    angles = np.sqrt((2 * slopes * mean).clip(1e-12, 2.4))
    slopes = slopes * np.where(is_cosine, np.tan(angles) / angles, 1)
    step = Z_95 * covariance @ slopes / max(slopes @ covariance @ slopes, 1e-300) ** 0.5
    low = fall((mean if value else mean.clip(0)) + step)
    return Lifetime(value=value, low=low, high=fall(mean - step))


def _lifetime(rate: float, sd: float) -> Lifetime:
    def inverse(value: float) -> float | None:
        return 1 / value if value > 1e-300 else None

    return Lifetime(
        value=inverse(rate),
        low=inverse(max(rate, 0.0) + Z_95 * sd),
        high=inverse(rate - Z_95 * sd),
    )
