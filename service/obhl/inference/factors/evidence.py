"""One probe's pooled shots, and the factors that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts.observables import Observables
from obhl.counts.pooled import Pooled, Pooling
from obhl.inference.factors.capabilities import (
    HasHorizons,
    MayLeaveShots,
    ProbeFactor,
    ReadsStart,
    Undersampling,
)
from obhl.inference.factors.context import Context
from obhl.memo import cached_property
from obhl.model import Probe
from obhl.pauli import Pauli

_SAME_TIME = 1e-6  # relative; single precision rounds to a tenth of it


@dataclass(frozen=True, eq=False)
class ProbeData:
    """`pooled` is keyed by ascending time, or by None for a steady probe.

    With a sequence, each time is `Played`.

    Both arrays have a time for each qubit. An approximate factor may count its bits up to the time
    `admitted`. Up to the time `counted`, another factor has counted them.
    """

    context: Context
    pooled: Mapping[float | None, Pooled]
    admitted: Floats | None = None
    counted: Floats | None = None

    def after(self, counted: Floats) -> "ProbeData":
        later = {t: pooled for t, pooled in self.pooled.items() if (t or 0.0) > counted.min()}
        return ProbeData(self.context, later, counted=counted)

    def counted_at(self, time: float | None) -> Ints:
        """The qubits whose bits at this time belong to another factor."""
        return np.flatnonzero([] if self.counted is None else self.counted >= (time or 0.0))

    @property
    def observables(self) -> Observables:
        return next(iter(self.pooled.values())).observables

    @cached_property
    def series(self) -> dict[float | None, Pooled]:
        """`pooled`, with times that differ only by rounding taken as one."""
        series: dict[float | None, Pooled] = {}
        last = None
        for time, pooled in self.pooled.items():
            is_near = time is not None and last is not None and time - last <= _SAME_TIME * time
            if is_near and not self.context.probe.sequence:
                series[last] += pooled
            else:
                series[last := time] = pooled
        return series


class FactorKind(Protocol):
    """One way to turn shots into factors. It is made for one model, and keeps what they share."""

    def serves(self, context: Context) -> bool: ...

    def pooling(self, context: Context) -> Pooling:
        """What its factors need to be kept of the probe's shots."""

    def factors(self, data: ProbeData) -> Sequence[ProbeFactor]:
        """Any number, each with its own key. Between them no shot may count twice."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """`kinds` are those that serve the probe. A new batch replaces all this.

    The first kind is used, and the last takes the shots that are too late for it.
    """

    data: ProbeData
    kinds: Sequence[FactorKind]

    @property
    def probe(self) -> Probe:
        return self.data.context.probe

    @cached_property
    def shots(self) -> int:
        return sum(pooled.shots for pooled in self.data.pooled.values())

    @cached_property
    def all_factors(self) -> Sequence[ProbeFactor]:
        """The empty ones too, which can still say what they are waiting for."""
        return [*self._own, *(self.kinds[-1].factors(self._late) if self._late else ())]

    @property
    def has_late_shots(self) -> bool:
        return self._late is not None

    @cached_property
    def _own(self) -> Sequence[ProbeFactor]:
        return self.kinds[0].factors(self.data)

    @cached_property
    def _late(self) -> ProbeData | None:
        horizons = [factor.horizons() for factor in self._own if isinstance(factor, HasHorizons)]
        late = self.data.after(np.min(horizons, axis=0)) if horizons else None
        return late if late and late.pooled else None

    @cached_property
    def approximate(self) -> list[HasHorizons]:
        return [f for f in self._own if isinstance(f, HasHorizons) and f.is_approximate]

    def admitting(self, admitted: Floats | None) -> "Evidence":
        return replace(self, data=replace(self.data, admitted=admitted))

    @cached_property
    def factors(self) -> list[ProbeFactor]:
        return [factor for factor in self.all_factors if not factor.is_empty]

    @cached_property
    def fallback(self) -> list[ProbeFactor]:
        """The factors of the last kind that serves the probe, if what was pooled will do for it."""
        last = self.kinds[-1]
        if last is self.kinds[0]:
            return self.factors
        if self.data.observables.masks != last.pooling(self.data.context).observables.masks:
            return []
        return [factor for factor in last.factors(self.data) if not factor.is_empty]

    @cached_property
    def start_strings(self) -> set[Pauli]:
        """Those of the preparation whose errors its factors read."""
        context = self.data.context
        factors = self._own if context.has_start_errors else ()
        readers = [own for own in factors if isinstance(own, ReadsStart)]
        read = {string for factor in readers for string in factor.start_strings()}
        return {part for string in read for part in context.as_prepared(string)}

    @cached_property
    def selective(self) -> list[MayLeaveShots]:
        return [factor for factor in self.all_factors if isinstance(factor, MayLeaveShots)]

    @cached_property
    def undersampling(self) -> list[Undersampling]:
        return [gap for factor in self.selective for gap in factor.undersampling()]

    @cached_property
    def shots_used(self) -> int:
        return self.shots - sum(factor.unused_shots() for factor in self.selective)


def factors_of(evidence: Sequence[Evidence]) -> list[ProbeFactor]:
    return [factor for own in evidence for factor in own.factors]
