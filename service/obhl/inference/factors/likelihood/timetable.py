"""What a probe plays at some of its times, as the schedules of `dynamics`."""

from collections import defaultdict

import numpy as np

from obhl.arrays import Floats
from obhl.dynamics import steps as numeric
from obhl.dynamics.steps import Drive, Schedule, Schedules, Timing
from obhl.inference.factors.capabilities import Times
from obhl.inference.factors.context import Context
from obhl.inference.factors.played import Played
from obhl.memo import cached_property
from obhl.model.expressions import Expression
from obhl.model.sequences import TIME, Evolve, Gates, Steps

_PLAIN = (Evolve(Expression((TIME,))),)


class Timetable:
    """The clocks are the values in `context.clocks`: the time offset, and named parameters."""

    def __init__(self, context: Context, times: Times) -> None:
        self._names, self._held = context.probe.shape.names, dict(context.probe.controls)
        self._controls = [name for name, _ in context.probe.shape.drives]
        self._numbers: dict[tuple[float | Expression, float], int] = {}
        lead = (numeric.Gates(context.lead),) if context.lead else ()
        played = ((t.steps, t.time or 0.0) if isinstance(t, Played) else (_PLAIN, t) for t in times)
        each = [(*lead, *self._schedule(steps, time)) for steps, time in played]
        self._constants = np.zeros(len(self._numbers))
        timed: dict[Expression, list[tuple[int, float]]] = defaultdict(list)
        for (duration, time), number in self._numbers.items():
            if isinstance(duration, Expression):
                timed[duration].append((number, time))
            else:
                self._constants[number] = duration
        self._timed = [(own, np.array(pairs).T) for own, pairs in timed.items()]
        clocks = np.append(0.0, context.prior_mean[context.clocks[1:]])
        nominal, slopes = self.timing(clocks)
        spreads = np.sqrt(context.prior_variance[context.clocks]) + abs(
            context.prior_mean[context.clocks] - clocks
        )
        self.schedules = Schedules(each, nominal, nominal + 2 * abs(slopes) @ spreads)

    def timing(self, clocks: Floats) -> Timing:
        """Outside its expression's domain a duration is 0, and has no slope."""
        durations, slopes = self._constants.copy(), np.zeros((len(self._constants), len(clocks)))
        named = dict(zip(self._names, clocks[1:].tolist(), strict=True))
        for expression, (numbers, times) in self._timed:
            own = numbers.astype(np.int64)
            durations[own], gradient = expression.many(named | {TIME: times + clocks[0]})
            for k, name in enumerate((TIME, *self._names)):
                slopes[own, k] = gradient.get(name, 0.0)
        return Timing(*(np.where(np.isfinite(own), own, 0) for own in (durations, slopes)))

    @cached_property
    def areas(self) -> Floats:
        """The most, over the schedules, of the length and then of each |amplitude|'s integral."""
        areas, nominal = (
            np.zeros((len(self.schedules.each), 1 + len(self._controls))),
            self.schedules.generous,
        )
        for own, schedule in zip(areas, self.schedules.each, strict=True):
            if played := list(numeric.drives(schedule)):
                sizes = abs(np.array([[(1, *step.start), (1, *step.end)] for step, _ in played]))
                own[:] = [n * nominal[step.duration] for step, n in played] @ sizes.mean(axis=1)
        return np.asarray(areas.max(axis=0, initial=0))

    def clock_reach(self, clocks: Floats) -> Floats:
        """The most by which each clock changes a schedule's length, for a change of 1."""
        slopes = abs(self.timing(clocks).slopes)
        sums = [
            sum(n * slopes[d.duration] for d, n in numeric.drives(s)) + 0 * clocks
            for s in self.schedules.each
        ]
        return np.asarray(np.max(sums, axis=0))

    def _schedule(self, steps: Steps, time: float) -> Schedule:
        schedule: list[numeric.Step] = []
        for step in steps:
            if isinstance(step, Evolve):
                is_timed = isinstance(step.duration, Expression) and TIME in step.duration.names
                number = self._numbers.setdefault(
                    (step.duration, time * is_timed), len(self._numbers)
                )
                ramps = {name: ends for name, *ends in step.amplitudes}
                ends = [
                    ramps.get(name) or [self._held.get(name, 0.0)] * 2 for name in self._controls
                ]
                schedule.append(Drive(number, tuple(a for a, _ in ends), tuple(b for _, b in ends)))
            elif isinstance(step, Gates):
                schedule.append(numeric.Gates(step.gates))
            else:
                schedule.append(numeric.Repeat(step.count, self._schedule(step.steps, time)))
        return tuple(schedule)
