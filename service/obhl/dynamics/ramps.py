"""Linear ramps cut into steps of constant amplitude, with a controlled error.

Over a piece of length h, the generator at 1/6 of the way for h / 2 and then the one at 5/6 for
h / 2 match the true evolution to fourth order (a commutator-free Magnus scheme). Let a ramp last
T, change the generator by D, and let w bound the frequencies. With N pieces the state errs by about

    D T (w T)^3 / (2880 N^4) + (D T)^2 w T / (720 N^4),

and never by more than about D T / N. That bound is far too wide for many qubits, or where most
frequencies are too high to be excited. So where pieces are dear, the error is measured instead.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.steps import Amplitudes, Drive, Repeat, Schedule, Schedules, drives

Trial = Callable[[list[Floats], float], Floats]
"""What one fixed state becomes under each of these coefficients in turn, for this long each."""


class Ramps:
    """`groups` has for each coefficient 0, or 1 + the number of the control that multiplies it.

    Pieces are chosen at the `typical` coefficients, so that they stay the same throughout a fit.
    """

    def __init__(
        self, groups: Ints, typical: Floats, trial: Trial | None, settings: DynamicsSettings
    ) -> None:
        self._groups, self._typical, self._trial, self._settings = groups, typical, trial, settings
        self._sizes: list[float] = np.bincount(groups, abs(typical), 1).tolist()
        self._measured = lru_cache(maxsize=1024)(self._measure)

    def flattened(self, schedules: Schedules) -> list[Schedule]:
        """With no ramp left. A schedule's ramps share its tolerance."""
        flat, nominal = [], schedules.generous.tolist()
        for schedule in schedules.each:
            count = sum(times for own, times in drives(schedule) if own.start != own.end)
            # Rounded, so that schedules which share a ramp mostly cut it alike.
            shared_by = 16 ** math.floor(math.log(max(count, 1), 16))
            written = sum(own.start != own.end for own, _ in drives(schedule))
            most = self._settings.most_ramp_pieces * 8 // max(written, 8)
            flat.append(self._cut(schedule, nominal, shared_by, most) if count else schedule)
        return flat

    def _cut(self, schedule: Schedule, nominal: list[float], shared_by: int, most: int) -> Schedule:
        steps = []
        for step in schedule:
            if isinstance(step, Repeat):
                step = Repeat(step.times, self._cut(step.steps, nominal, shared_by, most))
            elif isinstance(step, Drive) and step.start != step.end:
                count = min(
                    self._count(step.start, step.end, nominal[step.duration], shared_by), most
                )
                halves = _halves(step.start, step.end, count)
                step = Repeat(1, tuple(Drive(step.duration, a, a, 0.5 / count) for a in halves))
            steps.append(step)
        return tuple(steps)

    def _count(self, start: Amplitudes, end: Amplitudes, duration: float, shared_by: int) -> int:
        settings, (static, *driven) = self._settings, self._sizes
        ends = list(zip(driven, start, end, strict=False))
        change = 2 * duration * sum(size * abs(b - a) for size, a, b in ends)
        radians = 2 * duration * (static + sum(size * max(abs(a), abs(b)) for size, a, b in ends))
        error = change * radians * (radians**2 / 2880 + change / 720)
        tolerance = settings.ramp_tolerance / shared_by
        count = min((error / tolerance) ** 0.25, change / tolerance, settings.most_ramp_pieces)
        count = math.ceil(2 ** (math.ceil(2 * math.log2(max(count, 1))) / 2))
        if self._trial is None or count <= settings.pieces_unmeasured:
            return int(count)
        rounded = 2 ** (math.ceil(2 * math.log2(duration)) / 2)
        return min(int(count), self._measured(start, end, rounded, shared_by))

    def _measure(self, start: Amplitudes, end: Amplitudes, duration: float, shared_by: int) -> int:
        """Double the pieces until that changes little.

        A small error that no longer falls as N^-4 is in states too far off resonance to matter.
        """
        assert self._trial is not None
        settings, trial = self._settings, self._trial

        def state(count: int) -> Floats:
            weights = (np.array([1.0, *a])[self._groups] for a in _halves(start, end, count))
            return trial([own * self._typical for own in weights], duration / count / 2)

        count, coarse, last = 1, state(1), np.inf
        while count < settings.most_ramp_pieces:
            fine = state(2 * count)
            error = float(np.linalg.norm(fine - coarse)) * shared_by
            if error < settings.ramp_tolerance:
                break
            if error > last / 8 and max(error, last / 2) < settings.stiff_ramp_tolerance:
                break
            if error < 8 * settings.ramp_tolerance and error < last / 8:
                return 2 * count
            count, coarse, last = 2 * count, fine, error
        return count


def _halves(start: Amplitudes, end: Amplitudes, count: int) -> list[Amplitudes]:
    """In a form that gives a ramp and its reverse the very same amplitudes, to share spectra."""
    whole, ends = 6 * count, list(zip(start, end, strict=True))
    ways = (6 * i + part for i in range(count) for part in (1, 5))
    return [
        tuple(a if a == b else ((whole - way) * a + way * b) / whole for a, b in ends)
        for way in ways
    ]
