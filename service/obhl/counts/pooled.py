"""All that is kept of one probe's shots at one time."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obhl.counts.histograms import Histograms
from obhl.counts.observables import Observables
from obhl.counts.parities import parity_string, pauli_sums
from obhl.counts.records import Shots
from obhl.counts.sums import PauliSums
from obhl.pauli import Pauli

_HISTOGRAM = "histogram_"


class Read(NamedTuple):
    """What a record read out: the qubits in `mask`, or only the `parity` of one string on them."""

    mask: int
    parity: Pauli | None

    @classmethod
    def of(cls, record: Shots) -> "Read":
        mask = sum(1 << qubit for qubit in record.qubits)
        return cls(mask, parity_string(record) if record.parity_only else None)


@dataclass(frozen=True, eq=False)
class Pooled:
    """`histograms` stay empty unless a likelihood can use them; `reads` counts shots."""

    sums: PauliSums
    histograms: Histograms
    reads: Counter[Read]

    @classmethod
    def of(cls, observables: Observables, records: Sequence[Shots], histograms: bool) -> "Pooled":
        """Pool records of one batch."""
        reads: Counter[Read] = Counter()
        for record in records:
            reads[Read.of(record)] += record.total
        kept = Histograms.of(records if histograms else ())
        return cls(pauli_sums(observables, records), kept, reads)

    @property
    def shots(self) -> int:
        return self.reads.total()

    def __add__(self, other: "Pooled") -> "Pooled":
        return Pooled(
            self.sums + other.sums, self.histograms + other.histograms, self.reads + other.reads
        )

    def __sub__(self, other: "Pooled") -> "Pooled":
        if not other.reads <= self.reads:
            raise ValueError("only shots that were added can be subtracted")
        return Pooled(
            self.sums - other.sums, self.histograms - other.histograms, self.reads - other.reads
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        reads = [[*read, shots] for read, shots in self.reads.items()]
        return {
            **self.sums.to_arrays(),
            **{_HISTOGRAM + name: array for name, array in self.histograms.to_arrays().items()},
            "reads": np.array(json.dumps(reads).encode()),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Pooled":
        histograms = {
            name.removeprefix(_HISTOGRAM): array
            for name, array in arrays.items()
            if name.startswith(_HISTOGRAM)
        }
        reads = {
            Read(mask, parity and Pauli(*parity)): shots
            for mask, parity, shots in json.loads(arrays["reads"].item())
        }
        return cls(
            PauliSums.from_arrays(arrays), Histograms.from_arrays(histograms), Counter(reads)
        )
