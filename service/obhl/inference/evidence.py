"""One probe's pooled shots, and the factor that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.counts.moments import Moments
from obhl.counts.pooled import Pooled, Read
from obhl.inference.constraints import ConstraintFactor, equations_of
from obhl.inference.factor import Factor
from obhl.inference.likelihood import LikelihoodFactor, can_simulate
from obhl.model import Model, Probe

_SAME_TIME = 1e-6  # relative; single precision rounds to a tenth of it


@dataclass(frozen=True, eq=False)
class Evidence:
    """`pooled` is keyed by ascending time, or None for a steady probe. A new batch replaces it."""

    model: Model
    probe: Probe
    pooled: Mapping[float | None, Pooled]

    @cached_property
    def shots(self) -> int:
        return sum(pooled.shots for pooled in self.pooled.values())

    @cached_property
    def factor(self) -> Factor | None:
        """A likelihood where there can be one, as it needs a tenth of the shots. Never both."""
        if can_simulate(self.model, self.probe):
            histograms = {time or 0.0: pooled.histograms for time, pooled in self.pooled.items()}
            return LikelihoodFactor(self.model, self.probe, histograms)
        return self.constraint if self.constraint.tiles else None

    @cached_property
    def constraint(self) -> ConstraintFactor:
        observables = equations_of(self.model).observables
        moments = {time: Moments.of(observables, p.sums) for time, p in self.series.items()}
        return ConstraintFactor(self.model, self.probe, moments)

    @cached_property
    def series(self) -> dict[float | None, Pooled]:
        """`pooled`, with times that differ only by rounding taken as one."""
        series: dict[float | None, Pooled] = {}
        last = None
        for time, pooled in self.pooled.items():
            if time is not None and last is not None and time - last <= _SAME_TIME * time:
                series[last] += pooled
            else:
                series[last := time] = pooled
        return series

    @cached_property
    def unused(self) -> dict[tuple[float | None, Read], int]:
        """The shots, by time and by what they read, that enter no equation yet."""
        if self.factor is not None and self.factor.kind == "likelihood":
            return {}
        return {
            (time, read): shots
            for t, time in enumerate(self.constraint.times)
            for read, shots in self.series[time].reads.items()
            if not self._is_used(t, read)
        }

    @property
    def shots_used(self) -> int:
        return self.shots - sum(self.unused.values())

    def _is_used(self, t: int, read: Read) -> bool:
        observables, used = equations_of(self.model).observables, self.constraint.used[t]
        if read.parity is not None:
            number = observables.number(read.parity)
            return number is not None and bool(used[number])
        supports = np.unique(observables.support_of[used]).tolist()
        return any(s and not observables.masks[s] & ~read.mask for s in supports)


def factors_of(evidence: Sequence[Evidence]) -> list[Factor]:
    return [e.factor for e in evidence if e.factor is not None]
