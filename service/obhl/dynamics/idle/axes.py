"""Means along any axes, as sums of the means of Pauli strings."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints, distinct_rows
from obhl.dynamics.steps import Timing
from obhl.pauli import LETTERS, Pauli

String = tuple[int, ...]  # ascending entries, each 4 x qubit + the letter's index in LETTERS

LETTER_AXES = np.array([[float(letter == own) for own in "XYZ"] for letter in LETTERS])


class Wanted(NamedTuple):
    """Mean i is that of `strings[string_of[i]]` at the moment `moment_of[i]`."""

    strings: list[String]
    string_of: Ints
    moment_of: Ints

    @classmethod
    def of(cls, entries: Ints, moment_of: Ints) -> tuple["Wanted", Ints]:
        """From rows of entries, padded with -1: each distinct mean once, and each row's place."""
        table, string_of = distinct_rows(np.sort(entries, axis=1))
        count = int(moment_of.max(initial=0)) + 1
        distinct, places = np.unique(string_of * count + moment_of, return_inverse=True)
        strings = [tuple(entry for entry in row if entry >= 0) for row in table.tolist()]
        return cls(strings, *np.divmod(distinct, count)), places

    def entries(self) -> Ints:
        width = max([1, *map(len, self.strings)])
        table = np.array([(*own, *[-1] * (width - len(own))) for own in self.strings], np.int64)
        return table.reshape(-1, width)[self.string_of]


class Means(Protocol):
    """Some means as functions of the coefficients."""

    @property
    def influence(self) -> sp.csr_array:
        """(means, coefficients): nonzero wherever a derivative can be."""

    @property
    def start_strings(self) -> list[Pauli]:
        """Those whose errors at the start they read."""

    def values(self, coefficients: Floats, timing: Timing) -> Floats: ...

    def linearised(self, coefficients: Floats, timing: Timing) -> tuple[Floats, sp.csr_array]:
        """The means, and their Jacobian: (means, coefficients)."""


@dataclass(frozen=True, eq=False)
class Combined:
    """`Means` that are `matrix` times others."""

    matrix: sp.csr_array
    parts: Means

    @property
    def influence(self) -> sp.csr_array:
        return sp.csr_array(abs(self.matrix) @ self.parts.influence)

    @property
    def start_strings(self) -> list[Pauli]:
        return self.parts.start_strings

    def values(self, coefficients: Floats, timing: Timing) -> Floats:
        return np.asarray(self.matrix @ self.parts.values(coefficients, timing))

    def linearised(self, coefficients: Floats, timing: Timing) -> tuple[Floats, sp.csr_array]:
        means, jacobian = self.parts.linearised(coefficients, timing)
        return self.matrix @ means, sp.csr_array(self.matrix @ jacobian)


def expanded(entries: Ints, axes: Floats, moment_of: Ints) -> tuple[sp.csr_array, Wanted]:
    """Row i reads the qubits of `entries[i]` along `axes[i]`, which is (width, 3).

    Its mean is row i of the matrix times the means that are wanted.
    """
    owner, weights, codes = (
        np.arange(len(entries)),
        np.ones(len(entries)),
        LETTER_AXES.argmax(axis=0),
    )
    for i in range(entries.shape[1]):
        is_read = entries[:, i] >= 0
        own = np.where(is_read[:, None], axes[owner, i], [1, 0, 0])
        rows, letters = np.nonzero(abs(own) > 1e-12)
        owner, weights, entries = owner[rows], weights[rows] * own[rows, letters], entries[rows]
        entries[:, i] = np.where(is_read[rows], entries[:, i] & ~3 | codes[letters], -1)
    wanted, places = Wanted.of(entries, moment_of[owner])
    return sp.csr_array((weights, (owner, places)), (len(axes), len(wanted.string_of))), wanted
