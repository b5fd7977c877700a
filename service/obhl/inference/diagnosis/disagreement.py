"""Whether part of the data would have a parameter otherwise than the rest.

A departure that biases an estimate looks like a change of that parameter where most shots were
taken. So it shows most sharply as another value at other amplitudes, states or times. For a part
with the gradient g and the information M, giving it a value of its own for unknown i gains

    g_i^2 / (M - M C M)_ii

of chi-square, where C is the posterior's covariance. On a large device the second term is left out,
which errs on the quiet side. A gain counts only if the cost itself bears it out.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from obhl.arrays import Floats
from obhl.inference.diagnosis.conflicts import Conflict
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.capabilities import HasFalseMinima, HasHorizons
from obhl.inference.graph import Expansion, Linearisation, Mode
from obhl.inference.graph.unknowns import Jacobian
from obhl.model import Model
from obhl.wording import time_unit

_LEAST_LEFT = 0.02  # a part that holds all but this of a parameter is judged by the others' tests


@dataclass(frozen=True, eq=False)
class _Piece:
    """A `factor` in the unknowns. `information` is whole, or on a large device its diagonal."""

    factor: HasFalseMinima
    gradient: Floats
    information: Floats

    @classmethod
    def of(
        cls, factor: HasFalseMinima, fit: Linearisation, by: Jacobian, is_whole: bool
    ) -> "_Piece":
        size = by.matrix.shape[1]
        gradient, information = np.zeros(by.matrix.shape[0]), np.zeros((size,) * (1 + is_whole))
        gradient[factor.slots] = fit.gradient
        for block in fit.information:
            own = by.block(block.slots)
            if is_whole:
                information[np.ix_(own.unknowns, own.unknowns)] += own.pull_back(block.matrix)
            else:
                information[own.unknowns] += own.pulled_diagonal(block.matrix)
        return cls(factor, by.transposed @ gradient, information)


_Part = list[tuple[int, _Piece]]  # each piece is added, or with the sign -1 taken away


def disagreements(model: Model, mode: Mode, settings: DiagnosisSettings) -> Iterator[Conflict]:
    """The worst, as far as they give even a hint."""
    at = mode.expansion
    is_small = at.unknowns.size <= settings.most_unknowns_compared
    parts = dict(_parts(model, at, is_small, settings)) if at.unknowns.size else {}
    if not parts:
        return
    covariance = at.precision.solve(np.eye(at.unknowns.size)) if is_small else None
    tests = len(parts) * at.unknowns.size
    bar, found = chdtri(1, settings.hint / tests), []
    for name, part in parts.items():
        gradient = sum(sign * piece.gradient for sign, piece in part)
        information = np.asarray(sum(sign * piece.information for sign, piece in part))
        own, following = information, np.zeros((1, at.unknowns.size))
        if covariance is not None:
            own, following = information.diagonal(), covariance @ information
            gradient = gradient - at.gradient @ following  # the step that was not worth taking
        left = own - (information * following).sum(axis=0)
        gains = np.where(left > _LEAST_LEFT * own + 1e-9, gradient**2 / left.clip(1e-9), 0)
        if gains[i := int(gains.argmax())] > bar:
            value = -float(np.asarray(gradient)[i] / left[i])
            found.append((gains[i], name, i, value, -value * following[:, i]))
    for _, name, i, value, move in sorted(found, key=lambda own: -own[0])[:3]:
        apart = value * (np.arange(at.unknowns.size) == i)
        gain = max(_true_gain(at, parts[name], s * move, s * apart) for s in (1, 0.5, 0.2))
        if gain > bar:
            parameter = model.parameters[at.unknowns.parameters[i]]
            side = f"{abs(value) * at.unknowns.scale[i]:.2g} {'higher' if value > 0 else 'lower'}"
            what = f"{name} would have {parameter.name} {side} than the rest, at {gain**0.5:.0f} sd"
            yield Conflict(
                what, gain, chdtrc(1, gain) * tests, parameter.qubits, at.unknowns.shifts(apart)
            )


def _parts(
    model: Model, at: Expansion, is_small: bool, settings: DiagnosisSettings
) -> Iterator[tuple[str, _Part]]:
    """By probe, preparation, sequence and amplitude; and before and after some times."""
    pieces, jacobians = [], []
    for factor, fit, m in zip(
        at.graph.factors, at.linearisations, at.graph.map_numbers, strict=True
    ):
        if isinstance(factor, HasFalseMinima):
            pieces.append(_Piece.of(factor, fit, at.jacobians[m], is_small))
            jacobians.append(m)
    for name, some in _by_probe(pieces).items():
        if len(some) < len(at.graph.factors):
            yield name, [(1, piece) for piece in some]
    exact = [
        (piece, m)
        for piece, m in zip(pieces, jacobians, strict=True)
        if not (isinstance(piece.factor, HasHorizons) and piece.factor.is_approximate)
    ]
    seconds = sum(piece.factor.seconds() for piece, _ in exact) or np.inf
    times = np.unique([time for piece, _ in exact for time in piece.factor.times()])
    shares = (1 / 2, 1 / 6, 3 / 4)[: int(settings.comparing_seconds / seconds)]
    cuts = {times[:-1][abs(times[:-1] - s * times[-1]).argmin()] for s in shares if len(times) > 1}
    for cut in sorted(cuts):
        when, every = f"the time {cut:.3g}{time_unit(model)}", list[tuple[int, _Piece]]()
        for piece, m in exact:
            if (early := piece.factor.until(cut, 10**6)).is_empty:
                continue
            own = piece
            if piece.factor.times()[-1] > cut:
                fit = early.linearise(at.coefficients[m], at.jacobians[m].prior_variance)
                own = _Piece.of(early, fit, at.jacobians[m], is_small)
                yield f"{early.context.probe} up to {when}", [(1, own)]
                yield f"{early.context.probe} after {when}", [(1, piece), (-1, own)]
            every.append((1, own))
        if len(every) > 1:
            yield f"the shots up to {when}", every


def _by_probe(pieces: Sequence[_Piece]) -> dict[str, list[_Piece]]:
    found: dict[str, list[_Piece]] = defaultdict(list)
    amplitudes = [dict(piece.factor.context.probe.controls) for piece in pieces]
    controls = {name for own in amplitudes for name in own}
    strongest = {
        name: max(abs(own.get(name, 0)) for own in amplitudes) for name in sorted(controls)
    }
    for piece, own in zip(pieces, amplitudes, strict=True):
        probe = piece.factor.context.probe
        found[str(probe)].append(piece)
        found[f"the preparation {probe.preparation}"].append(piece)
        if probe.sequence:
            found[f"the sequence {probe.sequence}"].append(piece)
        for name, most in strongest.items():
            for limit in (s * most for s in (0.35, 0.65, 0.9) if abs(own.get(name, 0)) < s * most):
                found[f"the shots with {name} below {limit:.2g}"].append(piece)
    distinct = {tuple(map(id, some)): name for name, some in reversed(found.items())}
    return {name: found[name] for name in distinct.values()}


def _true_gain(at: Expansion, part: _Part, move: Floats, apart: Floats) -> float:
    """In chi-square, if all unknowns `move`, and for this part they move so far `apart` besides."""

    def cost(pieces: Sequence[tuple[int, HasFalseMinima]], point: Floats) -> float:
        values = at.unknowns.values(point)
        return sum(sign * f.cost(f.map.coefficients(values)) for sign, f in pieces)

    factors, point = [(sign, piece.factor) for sign, piece in part], at.point + move
    with np.errstate(over="ignore", invalid="ignore"):  # a negative rate may blow up
        moved = at.moved(0 * point + move).cost if move.any() else at.cost
        gain = at.cost - moved - cost(factors, point + apart) + cost(factors, point)
    return 2 * float(np.nan_to_num(gain))
