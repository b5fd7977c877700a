"""Pooled sums of Pauli outcomes. They add and subtract, so order and retraction leave no trace."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PairSums:
    """For strings a < b read from the same shots, under the sorted key a x (strings) + b.

    The columns of `sums` run over those shots: their number, and the sums of a, of b and of ab.
    """

    keys: Ints
    sums: Ints

    @classmethod
    def empty(cls) -> "PairSums":
        return cls(np.zeros(0, dtype=np.int64), np.zeros((0, 4), dtype=np.int64))

    @classmethod
    def gathered(cls, keys: Ints, sums: Ints) -> "PairSums":
        """Add up the rows that share a key."""
        if not len(keys):
            return cls.empty()
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        return cls(keys[starts], np.add.reduceat(sums[order], starts))._without_empty_rows()

    def __add__(self, other: "PairSums") -> "PairSums":
        if np.array_equal(self.keys, other.keys):
            return PairSums(self.keys, self.sums + other.sums)._without_empty_rows()
        if not len(self.keys):
            return other
        keys, sums = np.concatenate([self.keys, other.keys]), np.vstack([self.sums, other.sums])
        return PairSums.gathered(keys, sums)

    def _without_empty_rows(self) -> "PairSums":
        kept = self.sums[:, 0] != 0
        return self if kept.all() else PairSums(self.keys[kept], self.sums[kept])


@dataclass(frozen=True, eq=False)
class PauliSums:
    """Shots and sums of raw +-1 outcomes for each string of an `Observables`.

    `distortion` is, for each of its `subsets`, the sum over the whole's shots of how far readout
    error takes the part's weight in the raw mean from the ideal. It is empty for perfect readout.
    """

    shots: Ints
    totals: Ints
    pairs: PairSums
    distortion: Floats

    def __add__(self, other: "PauliSums") -> "PauliSums":
        distortions = [d for d in (self.distortion, other.distortion) if len(d)]
        return PauliSums(
            self.shots + other.shots,
            self.totals + other.totals,
            self.pairs + other.pairs,
            np.sum(distortions, axis=0) if distortions else self.distortion,
        )

    def __sub__(self, other: "PauliSums") -> "PauliSums":
        pairs = PairSums(other.pairs.keys, -other.pairs.sums)
        return self + PauliSums(-other.shots, -other.totals, pairs, -other.distortion)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "shots": self.shots,
            "totals": self.totals,
            "pair_keys": self.pairs.keys,
            "pair_sums": self.pairs.sums,
            "distortion": self.distortion,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "PauliSums":
        pairs = PairSums(arrays["pair_keys"], arrays["pair_sums"])
        return cls(arrays["shots"], arrays["totals"], pairs, arrays["distortion"])
