"""A whole device under one probe: what acts on which qubits."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.dynamics import Jump, Propagator, Start, Subsystem
from obhl.dynamics.quadrature import Quadrature
from obhl.inference.factors.capabilities import Times
from obhl.inference.factors.context import Context
from obhl.inference.factors.likelihood.timetable import Timetable
from obhl.inference.factors.shifts import Shift
from obhl.memo import cached_property
from obhl.model import Slots
from obhl.pauli import Pauli, set_bits

Strings = tuple[Pauli, ...] | None


@dataclass(frozen=True, eq=False)
class System:
    """`terms` and `jumps` are those that act, by their slots. Derivatives are by `learned`.

    Terms that the model lacks take further slots, up to `size`. `propagators` and `quadratures`
    give those that are kept for a subsystem, and for some fluctuations' shapes.
    """

    context: Context
    terms: Mapping[int, Pauli]
    jumps: Mapping[int, Jump]
    learned: Ints
    size: int
    propagators: Callable[[Subsystem, Strings], Propagator]
    quadratures: Callable[[tuple[bool, ...]], Quadrature]

    @property
    def layout(self) -> Slots:
        return self.context.model.slots

    @property
    def start(self) -> Start:
        assert self.context.start is not None
        return self.context.start

    @cached_property
    def typical(self) -> Floats:
        """Each coefficient's rms under the prior, with the sign of its mean."""
        mean, variance = self.context.prior_mean, self.context.prior_variance
        return np.pad(np.copysign(np.sqrt(mean**2 + variance), mean), (0, self.size - len(mean)))

    @property
    def has_added(self) -> bool:
        return self.terms is not self.context.terms

    def amplitudes(self, slots: Sequence[int]) -> Floats:
        """For each, about the largest by which a step multiplies it."""
        sizes = [1.0, *(size for _, size in self.context.probe.shape.drives)]
        return np.array([sizes[self.context.driven.get(slot, 0)] for slot in slots])

    def timetable(self, times: Times) -> Timetable:
        return self._timetables(tuple(times))

    def with_terms(self, terms: Sequence[Pauli], alone: bool = False) -> tuple["System", Ints]:
        """With derivatives by these terms too, or `alone`; and their slots."""
        index = self.context.model.term_index
        new = {term: self.size + i for i, term in enumerate(t for t in terms if t not in index)}
        added = np.array([new[term] if term in new else index[term] for term in terms])
        wider = replace(
            self,
            terms={**self.terms, **dict(zip(added.tolist(), terms, strict=True))},
            learned=np.union1d(self.learned[: 0 if alone else None], added),
            size=self.size + len(new),
        )
        return wider, added

    @cached_property
    def touching(self) -> list[list[int]]:
        """For each qubit, the slots of the terms that act on it."""
        return self._by_qubit({k: term.mask for k, term in self.terms.items()})

    @cached_property
    def jumping(self) -> list[list[int]]:
        """The same for the jumps."""
        return self._by_qubit({k: jump.mask for k, jump in self.jumps.items()})

    @cached_property
    def shifting(self) -> dict[int, list[Shift]]:
        """By slot, the fluctuations that move it."""
        shifting = defaultdict(list)
        for shift in self.context.shifts:
            for slot in shift.slots:
                shifting[slot].append(shift)
        return dict(shifting)

    @cached_property
    def excerpts(self) -> dict[object, object]:
        """Those that neighbourhoods have asked for, and share. See `excerpt_of`."""
        return {}

    @cached_property
    def _timetables(self) -> Callable[[tuple[float, ...]], Timetable]:
        context = self.context
        return lru_cache(maxsize=32)(lambda times: Timetable(context, times))

    def _by_qubit(self, masks: Mapping[int, int]) -> list[list[int]]:
        slots: list[list[int]] = [[] for _ in self.start.state]
        for k, mask in masks.items():
            for qubit in set_bits(mask):
                slots[qubit].append(k)
        return slots
