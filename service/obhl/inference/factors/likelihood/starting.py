"""The means of an excerpt's strings at the start, with their flips and errors."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.dynamics import Start
from obhl.inference.factors.context import Context
from obhl.inference.factors.likelihood.system import Strings
from obhl.memo import cached_property
from obhl.pauli import Pauli, all_strings, set_bits


class StartingMeans:
    """Of a closure's `strings`, or else of all on these `qubits`. It is ideal unless `noisy`.

    A mean is the ideal one, times (1 - 2 f) for each flip that turns it, plus its error. `slots`
    are those of the flips, and then of the errors.
    """

    def __init__(
        self, context: Context, qubits: Sequence[int], strings: Strings, noisy: bool
    ) -> None:
        assert context.start is not None
        self._start, self._qubits, self._given = context.start, qubits, strings
        self._has_errors = noisy and context.has_start_errors
        # Through gates, the qubits whose flips reach these may lie outside.
        letters = (s for q in qubits for s in (Pauli(1 << q, 0), Pauli(0, 1 << q)))
        reached = map(self._start.flips_of, letters if noisy and self._start.may_flip else ())
        self._flipping = sorted({qubit for mask in reached for qubit in set_bits(mask)})
        parts = [context.start_errors(own) for own in self._strings] if self._has_errors else []
        errors = sorted({slot for own in parts for slot, _ in own})
        self._errors, place = (
            np.zeros((len(parts), len(errors))),
            {k: i for i, k in enumerate(errors)},
        )
        for row, own in zip(self._errors, parts, strict=True):
            row[[place[slot] for slot, _ in own]] = [weight for _, weight in own]
        flips = (context.model.slots.flip.start + qubit for qubit in self._flipping)
        self.slots: Ints = np.array([*flips, *errors], dtype=np.int64)

    @property
    def with_errors(self) -> list[Pauli]:
        """The strings whose errors it reads."""
        return self._strings if self._has_errors else []

    @cached_property
    def own(self) -> Start:
        return self._start.on(self._qubits)

    def at(self, values: Floats, derivatives: bool) -> Floats:
        """For these values in `slots`: the means, and in further columns any derivatives."""
        (means, is_turned), flips = self._ideal, len(self._flipping)
        kept = np.where(is_turned, 1 - 2 * values[:flips], 1)
        is_own = np.eye(1 + flips * derivatives, flips, -1, dtype=bool)
        columns = means[:, None] * np.where(is_own, -2.0 * is_turned[:, None], kept[:, None]).prod(
            axis=2
        )
        if not self._has_errors:
            return np.asarray(columns)
        columns[:, 0] += self._errors @ values[flips:]
        return np.hstack([columns, self._errors]) if derivatives else columns

    @cached_property
    def _strings(self) -> list[Pauli]:
        """On the device's own qubits."""
        if not self._given:
            return all_strings(self._qubits)
        letters = (own.letters.items() for own in self._given)
        return [Pauli.from_letters({self._qubits[i]: p for i, p in own}) for own in letters]

    @cached_property
    def _ideal(self) -> tuple[Floats, Ints]:
        """Each string's mean, and which flips turn it: (strings, flips)."""
        means = np.array([self._start.mean(string) for string in self._strings], dtype=float)
        is_turned = np.zeros((len(means), len(self._flipping)), dtype=np.int64)
        for i in np.flatnonzero(means).tolist():
            turning = self._start.flips_of(self._strings[i])
            is_turned[i] = [turning >> qubit & 1 for qubit in self._flipping]
        return means, is_turned
