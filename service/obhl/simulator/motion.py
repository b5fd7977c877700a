"""Vectors taken through stretches, gates and loops, exactly but for rounding.

During a stretch y' = (A + s B) y at the time s, since amplitudes move linearly. The Taylor series
y = sum of y_k s^k then obeys (k + 1) y_(k+1) = A y_k + B y_(k-1), and is summed over pieces short
enough for it to converge. So a ramp has no integration error.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from obhl.arrays import Complexes
from obhl.model.probe import Gate
from obhl.simulator.blocks import Start
from obhl.simulator.dissipation import (
    damping,
    further_entries,
    jump_superoperator,
    total_rate,
    two_sided,
)
from obhl.simulator.matrices import gate_matrix, operator, turned
from obhl.simulator.schedule import Loop, Moves, Operators, Stretch

_PHASE_PER_PIECE = 4.0  # the series' largest term is then 11, which costs one digit
_TERMS_PER_PIECE = 34  # for forecasts: 4^34 / 34! is 1e-18
_SMALLEST_TERM = 1e-15
_LARGEST_DENSE = 1024  # rows of a matrix that may be written out
_LARGEST_KEPT_DENSE = 64  # up to here a dense product is the quicker one


class Motion:
    """The vectors are kets, or if `mixed` density matrices laid out by rows.

    Kets of a block that dissipates follow the evolution without a jump, and lose their norm.
    """

    def __init__(self, operators: Operators, start: Start, mixed: bool) -> None:
        self._operators, self._start, self._mixed = operators, start, mixed
        self._size = len(start.state)
        self._rows: int = 2 ** (self._size * (1 + mixed))
        sides = 1 + mixed
        self._norms = {name: sides * sum(map(abs, own.values())) for name, own in operators.items()}
        self._fading = 2 * total_rate(start)
        flips = {term.x for terms in operators.values() for term in terms}
        per_row = sides * len(flips) + 1 + (self._size + further_entries(start)) * mixed
        self._entries: int = self._rows * per_row
        self.nbytes: int = 24 * self._entries

    def through(self, moves: Moves, columns: Complexes) -> Complexes:
        width = columns.shape[1]
        for move in moves:
            if isinstance(move, Gate):
                columns = turned(gate_matrix(move), move.positions, columns, self._mixed)
            elif isinstance(move, Stretch):
                columns = self._evolved(move, columns)
            elif self._power_seconds(move) < move.turns * self.seconds(move.body, width):
                once = self.through(move.body, np.eye(self._rows, dtype=complex))
                columns = np.linalg.matrix_power(once, move.turns) @ columns
            else:
                for _ in range(move.turns):
                    columns = self.through(move.body, columns)
        return columns

    def seconds(self, moves: Moves, width: int) -> float:
        """A forecast for so many columns. It also chooses between ways, so it is never timed."""
        total = 0.0
        for move in moves:
            if isinstance(move, Gate):
                total += 3e-5 + 1e-8 * self._rows * width
            elif isinstance(move, Stretch):
                total += min(self._series_seconds(move, width), self._dense_seconds(move))
            else:
                total += min(self._power_seconds(move), move.turns * self.seconds(move.body, width))
        return total

    def _evolved(self, stretch: Stretch, columns: Complexes) -> Complexes:
        """In units of the duration. Backwards, as after a time offset, nothing dissipates."""
        duration, generators = stretch.duration, self._generators
        if not duration:
            return columns
        steady = max(duration, 0.0) * self._dissipator
        steady += sum(duration * a * generators[name] for name, a, _ in stretch.ramps)
        rises = [duration * (b - a) * generators[name] for name, a, b in stretch.ramps if a != b]
        if self._dense_seconds(stretch) < self._series_seconds(stretch, columns.shape[1]):
            return np.asarray(la.expm(sp.csr_array(steady).toarray()) @ columns)
        pieces = self._pieces(stretch)
        steady, rise = steady / pieces, sum(rises) / pieces**2 if rises else None
        for piece in range(pieces):
            columns = _summed(steady if rise is None else steady + piece * rise, rise, columns)
        return columns

    def _pieces(self, stretch: Stretch) -> int:
        norm: float = sum(max(abs(a), abs(b)) * self._norms[name] for name, a, b in stretch.ramps)
        return max(math.ceil((norm + self._fading) * abs(stretch.duration) / _PHASE_PER_PIECE), 1)

    def _series_seconds(self, stretch: Stretch, width: int) -> float:
        product: float = 1e-5 + 3e-9 * self._entries * width
        return 2e-4 + self._pieces(stretch) * _TERMS_PER_PIECE * product

    def _dense_seconds(self, stretch: Stretch) -> float:
        if stretch.is_ramp:
            return math.inf
        return 2e-4 + (8 + math.log2(self._pieces(stretch))) * self._product_seconds

    def _power_seconds(self, loop: Loop) -> float:
        if self._rows > _LARGEST_DENSE:
            return math.inf
        squarings = 2 * math.log2(loop.turns) * self._product_seconds
        return self.seconds(loop.body, self._rows) + squarings

    @property
    def _product_seconds(self) -> float:
        return 5e-6 + 3e-10 * self._rows**3 if self._rows <= _LARGEST_DENSE else math.inf

    @cached_property
    def _generators(self) -> Mapping[str, sp.csr_array]:
        return {
            name: self._laid_out(-1j * operator(terms, self._size))
            for name, terms in self._operators.items()
        }

    @cached_property
    def _dissipator(self) -> sp.csr_array:
        fading = self._laid_out(damping(self._start))
        if not self._mixed:
            return fading
        feeding = jump_superoperator(self._start)
        return fading + (feeding if sp.issparse(fading) else feeding.toarray())

    def _laid_out(self, one_sided: sp.csr_array) -> sp.csr_array:
        matrix = two_sided(one_sided) if self._mixed else one_sided
        return matrix.toarray() if self._rows <= _LARGEST_KEPT_DENSE else matrix


def _summed(start: sp.csr_array, rise: sp.csr_array | None, columns: Complexes) -> Complexes:
    """y at s = 1, for y' = (start + s rise) y."""
    total, before, term, order = columns.copy(), np.zeros_like(columns), columns, 0
    least = _SMALLEST_TERM * abs(columns).max()
    while max(abs(term).max(), abs(before).max()) > least:
        order += 1
        following = start @ term if rise is None else start @ term + rise @ before
        before, term = term, following / order
        total += term
    return total
