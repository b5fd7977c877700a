"""The shots that no kind of factor can use. They are kept, counted and explained."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from obhl.arrays import Floats
from obhl.counts.observables import Observables
from obhl.counts.pooled import Pooling
from obhl.inference.factors.capabilities import ProbeFactor, Undersampling
from obhl.inference.factors.context import Context
from obhl.inference.factors.evidence import ProbeData
from obhl.inference.graph import Linearisation, ParameterMap
from obhl.model.checks import why_state_is_unknown
from obhl.pauli import mask_of


def why_not_simulated(context: Context) -> str:
    """The end of a sentence that begins with what needs a simulation."""
    return why_state_is_unknown(context.probe.preparation, context.preparation) or (
        "needs a device that can be simulated: in blocks of a few qubits, or with few neighbours"
        f" for each; got {context.model.size} qubits that are joined more densely"
    )


class UnservedKind:
    def __init__(self, observables: Callable[[], Observables]) -> None:
        self._observables = observables

    def serves(self, context: Context) -> bool:
        return True

    def pooling(self, context: Context) -> Pooling:
        return Pooling(self._observables())

    def factors(self, data: ProbeData) -> Sequence[ProbeFactor]:
        return [_Unused(data)]


@dataclass(frozen=True, eq=False)
class _Unused:
    """It is always empty, and `MayLeaveShots`."""

    data: ProbeData
    method: Literal["likelihood"] = "likelihood"
    simulated_by, is_empty, key, slots = (), True, "unused", np.zeros(0, dtype=np.int64)

    @property
    def context(self) -> Context:
        return self.data.context

    @property
    def map(self) -> ParameterMap:
        return self.context.map

    def linearise(self, coefficients: Floats, variance: Floats) -> Linearisation:
        raise TypeError("an empty factor stays out of the graph")

    def unused_shots(self) -> int:
        unused = 0
        for time, pooled in self.data.pooled.items():
            counted = mask_of(self.data.counted_at(time).tolist())
            unused += sum(shots for read, shots in pooled.reads.items() if not read.mask & counted)
        return unused

    def what_is_missing(self) -> str:
        if self.data.counted is None:
            what = "a sequence" if self.context.probe.sequence else "fluctuations"
            return f"has {what}, and so {why_not_simulated(self.context)}"
        return (
            "has times too late to simulate without bias. Shorter ones will count; and if many"
            " fluctuations act together, so may narrower priors on their sizes"
        )

    def undersampling(self) -> Sequence[Undersampling]:
        return ()
