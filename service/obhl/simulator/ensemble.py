"""One block taken through its moves under many draws at once, exactly but for rounding.

States have the axes (rows, columns, draws). The generator is a few fixed matrices with weights
that depend on the draw, so one sparse product serves every draw. The series is that of `motion`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Complexes, Floats
from obhl.model.probe import Gate
from obhl.pauli import Pauli
from obhl.simulator.dissipation import (
    damping,
    further_entries,
    jump_superoperator,
    rate_factors,
    two_sided,
)
from obhl.simulator.fluctuations import Draws
from obhl.simulator.matrices import gate_matrix, operator, turned
from obhl.simulator.schedule import Loop, Moves, Stretch
from obhl.simulator.setups import Setup

_PHASE_PER_PIECE = 8.0  # the series' largest term is then 400, which costs under three digits
_TERMS_PER_PIECE = 36  # for forecasts
_SMALLEST_TERM = 1e-12
_DENSE_TERMS = 12  # enough for a matrix of norm 1/2
_LARGEST_DENSE = 256  # rows of a matrix that may be written out for each draw
_AMPLITUDES_AT_ONCE = 2**15
_FEWEST_AT_ONCE = 4
_DENSE_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class _Part:
    """A fixed matrix, as its diagonal and the rest. `norm` bounds the rest."""

    diagonal: Complexes
    rest: sp.csr_array
    norm: float
    weights: Floats

    @classmethod
    def of(cls, matrix: sp.csr_array, weights: Floats) -> "_Part":
        rest = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()))
        rest.eliminate_zeros()
        return cls(matrix.diagonal(), rest, float(abs(rest).sum(axis=1).max()), weights)


class Ensemble:
    """A block that dissipates is a density matrix laid out by rows, and any other is kets."""

    def __init__(self, setup: Setup, time: float, draws: Draws) -> None:
        self._setup, self._time, self._draws = setup, time, draws
        self._mixed, self._size = setup.dissipates, setup.block.size
        self._rows: int = 2 ** (self._size * (1 + self._mixed))
        self._couplings = {owner: setup.couplings(owner, draws) for owner in setup.strings}
        self._rates, sides = setup.rates(draws), 1 + self._mixed
        self._norms = {o: sides * abs(c).sum(axis=0).max() for o, c in self._couplings.items()}
        self._fading = 2 * float((rate_factors(setup.start) @ self._rates).max())
        flips = sum(len({string.x for string in own} - {0}) for own in setup.strings.values())
        jumping = (self._size + further_entries(setup.start)) * self._mixed
        self._is_diagonal = not flips and not self._mixed
        self._entries: int = self._rows * (sides * flips + jumping + 8)  # 8 for sums and weights

    def draws_at_once(self, width: int) -> int:
        """With so many columns each."""
        step = max(_AMPLITUDES_AT_ONCE // (self._rows * width), _FEWEST_AT_ONCE)
        if self._rows <= _LARGEST_DENSE:
            step = min(step, _DENSE_ENTRIES_AT_ONCE // self._rows**2)
        return step

    def through(self, moves: Moves, states: Complexes, chunk: slice) -> Complexes:
        _, width, count = states.shape
        for move in moves:
            if isinstance(move, Gate):
                states = turned(gate_matrix(move), move.positions, states, self._mixed)
            elif isinstance(move, Stretch):
                states = self._evolved(move, states, chunk)
            elif self._power_seconds(move, count) < move.turns * self.seconds(
                move.body, width, count
            ):
                identity = np.eye(self._rows, dtype=complex)[:, :, None].repeat(count, axis=2)
                once = np.moveaxis(self.through(move.body, identity, chunk), 2, 0).copy()
                states = _applied(np.linalg.matrix_power(once, move.turns), states)
            else:
                for _ in range(move.turns):
                    states = self.through(move.body, states, chunk)
        return states

    def seconds(self, moves: Moves, width: int, count: int) -> float:
        """A forecast for one chunk of `count` draws. It also chooses between ways."""
        total = 0.0
        for move in moves:
            if isinstance(move, Gate):
                total += 3e-5 + 1e-8 * self._rows * width * count
            elif isinstance(move, Stretch):
                total += min(self._stretch_seconds(move, width, count))
            else:
                played = move.turns * self.seconds(move.body, width, count)
                total += min(self._power_seconds(move, count), played)
        return total

    def _evolved(self, stretch: Stretch, states: Complexes, chunk: slice) -> Complexes:
        """In units of each draw's duration. Backwards, nothing dissipates."""
        _, width, count = states.shape
        durations = self._setup.durations(stretch, self._time, self._draws.at(chunk))
        if not durations.any():
            return states
        # Each part, with its weights at the stretch's start and their rise until its end.
        acting = [(p, np.maximum(durations, 0), 0 * durations) for p in self._dissipator]
        for owner, first, last in stretch.ramps:
            acting += [
                (p, first * durations, (last - first) * durations) for p in self._parts[owner]
            ]
        diagonal, rests = np.zeros((2, self._rows, 1, count), complex), []
        for part, first_weight, rise in acting:
            own = part.weights[chunk] if len(part.weights) > 1 else part.weights
            weights = np.array([first_weight * own, rise * own])
            diagonal += part.diagonal[:, None, None] * weights[:, None, None]
            if part.norm:
                rests.append((part, weights))
        if not rests:
            return np.asarray(states * np.exp(diagonal[0] + diagonal[1] / 2))
        # A phase common to all rows is no part of the state, and would only lengthen the series.
        diagonal -= 0.5j * (diagonal.imag.max(axis=1) + diagonal.imag.min(axis=1))[:, None]
        ends = abs(diagonal.cumsum(axis=0)).max(axis=(1, 2))
        norm = float((ends + sum(p.norm * abs(w.cumsum(axis=0)) for p, w in rests)).max())
        series, dense = self._stretch_seconds(stretch, width, count)
        if dense < series:
            matrices = np.zeros((count, self._rows, self._rows), complex)
            matrices.reshape(count, -1)[:, :: self._rows + 1] = diagonal[0, :, 0].T
            for part, weights in rests:
                matrices += weights[0, :, None, None] * part.rest.toarray()
            return _applied(_exponentials(matrices, norm), states)
        pieces = math.ceil(norm / _PHASE_PER_PIECE)
        for piece in range(pieces):
            share = np.array([[1 / pieces, piece / pieces**2], [0, 1 / pieces**2]])
            scaled = [(part.rest, share @ weights) for part, weights in rests]
            states = _summed(np.tensordot(share, diagonal, 1), scaled, stretch.is_ramp, states)
        return states

    def _stretch_seconds(self, stretch: Stretch, width: int, count: int) -> tuple[float, float]:
        """As a series, and as a matrix exponential for each draw."""
        if self._is_diagonal:
            return 1e-4 + 5e-8 * self._rows * width * count, math.inf
        norm = sum(max(abs(a), abs(b)) * self._norms[owner] for owner, a, b in stretch.ramps)
        moving = self._setup.fluctuations.duration(stretch.written, self._time)
        duration = self._setup.fluctuations.extent(moving) if moving else abs(stretch.duration)
        phase = float(norm + self._fading) * duration
        terms = 10 + _TERMS_PER_PIECE * phase / _PHASE_PER_PIECE
        series = 2e-4 + terms * (3e-5 + 1.5e-9 * self._entries * width * count)
        if stretch.is_ramp:
            return series, math.inf
        return series, 2e-4 + (_DENSE_TERMS + math.log2(2 + 2 * phase)) * self._product_seconds(
            count
        )

    def _power_seconds(self, loop: Loop, count: int) -> float:
        if self._rows > _LARGEST_DENSE:
            return math.inf
        squarings = 2 * math.log2(loop.turns) * self._product_seconds(count)
        return self.seconds(loop.body, self._rows, count) + squarings

    def _product_seconds(self, count: int) -> float:
        if self._rows > _LARGEST_DENSE:
            return math.inf
        return 5e-6 + count * (3e-7 + 5e-9 * self._rows**2 + 2e-10 * self._rows**3)

    @cached_property
    def _parts(self) -> dict[str, list[_Part]]:
        """Strings of Z alone are kept apart, since any number of them costs one diagonal."""
        parts: dict[str, list[_Part]] = {}
        for owner, rows in self._setup.strings.items():
            parts[owner] = []
            for flips in (False, True):
                strings = [string for string in rows if bool(string.x) == flips]
                couplings = self._couplings[owner][[rows[string] for string in strings]]
                parts[owner] += _factored(couplings, partial(self._commutator, strings))
        return parts

    @cached_property
    def _dissipator(self) -> list[_Part]:
        def matrix(rates: Floats) -> sp.csr_array:
            start = self._setup.start.with_rates(rates)
            return sp.csr_array(two_sided(damping(start)) + jump_superoperator(start))

        return _factored(self._rates, matrix)

    def _commutator(self, strings: Sequence[Pauli], couplings: Floats) -> sp.csr_array:
        drift = -1j * operator(dict(zip(strings, couplings.tolist(), strict=True)), self._size)
        return two_sided(drift) if self._mixed else drift


def _factored(table: Floats, matrix: Callable[[Floats], sp.csr_array]) -> list[_Part]:
    """The linear `matrix` of each column of `table`, in the fewest parts: one for a common gain."""
    used = np.flatnonzero(table.any(axis=1))
    if not len(used):
        return []
    left, values, right = np.linalg.svd(table[used], full_matrices=False)
    patterns = np.zeros((len(values), len(table)))
    patterns[:, used] = left.T
    kept = np.flatnonzero(values > 1e-14 * values[0])
    return [_Part.of(matrix(patterns[k]), values[k] * right[k]) for k in kept]


def _summed(
    diagonal: Complexes,
    rests: Sequence[tuple[sp.csr_array, Floats]],
    is_ramp: bool,
    states: Complexes,
) -> Complexes:
    """y at s = 1, for y' = (A + s B) y. The first axis of `diagonal` and of weights is (A, B)."""
    total, before, term, order = states.copy(), np.zeros_like(states), states, 0
    sizes = [0.0, float(np.vdot(term, term).real)]
    least = _SMALLEST_TERM**2 * sizes[-1]
    while max(sizes[-1 - is_ramp :]) > least:
        order += 1
        following = diagonal[0] * term
        if is_ramp:
            following += diagonal[1] * before
        for matrix, (first, rise) in rests:
            weighted = first * term + rise * before if is_ramp and rise.any() else first * term
            following += (matrix @ weighted.reshape(len(term), -1)).reshape(term.shape)
        following *= 1 / order
        before, term = term, following
        total += term
        sizes.append(float(np.vdot(term, term).real))
    return total


def _exponentials(matrices: Complexes, norm: float) -> Complexes:
    """By scaling and squaring, for a stack of matrices that `norm` bounds."""
    squarings = math.ceil(math.log2(max(2 * norm, 1)))
    matrices, identity = matrices / 2**squarings, np.eye(matrices.shape[-1])
    total = identity + matrices / _DENSE_TERMS
    for order in range(_DENSE_TERMS - 1, 0, -1):
        total = matrices @ total
        total *= 1 / order
        total += identity
    return np.asarray(np.linalg.matrix_power(total, 2**squarings))


def _applied(matrices: Complexes, states: Complexes) -> Complexes:
    """Each draw's matrix to its own columns."""
    return np.ascontiguousarray(np.moveaxis(matrices @ np.moveaxis(states, 2, 0), 0, 2))
