"""All that is kept of one probe's shots at one time."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Ints
from obhl.counts import histograms
from obhl.counts.axes import axis_sums
from obhl.counts.crosstabs import crosstabs
from obhl.counts.histograms import Histograms, Window
from obhl.counts.moments import Marginals, Moments
from obhl.counts.observables import Observables
from obhl.counts.parities import parity_string, pauli_sums
from obhl.counts.records import Shots
from obhl.counts.sums import PauliSums
from obhl.counts.timeline import Timeline
from obhl.counts.windows import Conditioning, WindowHistograms
from obhl.memo import cached_property
from obhl.pauli import Pauli, mask_of

_PREFIXES = "histogram_", "window_", "timeline_"


class Read(NamedTuple):
    """What a record read out: the qubits in `mask`, or only the `parity` of one string on them.

    If it `has_axes`, its shots are in no sum of Pauli strings.
    """

    mask: int
    parity: Pauli | None
    has_axes: bool = False

    @classmethod
    def of(cls, record: Shots) -> "Read":
        mask = mask_of(record.qubits)
        return cls(
            mask, parity_string(record) if record.parity_only else None, record.axes is not None
        )


@dataclass(frozen=True, eq=False)
class Pooling:
    """What is kept of a probe: always the means of `observables`. If asked for, also the
    histograms of some fixed `windows`, and those of the windows that `conditioning` gives.
    """

    observables: Observables
    windows: Sequence[Window] = ()
    conditioning: Conditioning | None = None


@dataclass(frozen=True, eq=False)
class Pooled:
    """`histograms` are those of the fixed windows, and `windows` the others; `reads` counts shots.

    `timeline` serves the test for drift, `crosstabs` the test for reversed bit strings, and
    `along_axes` the curves.
    """

    observables: Observables
    sums: PauliSums
    histograms: Sequence[Histograms]
    windows: WindowHistograms
    reads: Counter[Read]
    timeline: Timeline
    crosstabs: Ints
    along_axes: Ints

    @classmethod
    def of(
        cls, pooling: Pooling, records: Sequence[Shots], measured_at: datetime | None = None
    ) -> "Pooled":
        """Pool records of one batch."""
        reads: Counter[Read] = Counter()
        for record in records:
            reads[Read.of(record)] += record.total
        observables, conditioning = pooling.observables, pooling.conditioning
        fixed = histograms.by_window(pooling.windows, records)
        windows = WindowHistograms.of(conditioning, records) if conditioning else WindowHistograms()
        sums = pauli_sums(observables, records)
        timeline = Timeline.of(observables, sums, records[0].readout, measured_at)
        tabs = crosstabs(records, observables.settings.crosstab_shots)
        return cls(observables, sums, fixed, windows, reads, timeline, tabs, axis_sums(records))

    @property
    def shots(self) -> int:
        return self.reads.total()

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(self.observables, self.sums)

    @cached_property
    def marginals(self) -> Marginals:
        """All that many checks need. At 100 qubits, keeping the covariances doubles the memory."""
        return Marginals.of(self.observables, self.sums)

    def __add__(self, other: "Pooled") -> "Pooled":
        return Pooled(
            self.observables,
            self.sums + other.sums,
            [a + b for a, b in zip(self.histograms, other.histograms, strict=True)],
            self.windows + other.windows,
            self.reads + other.reads,
            self.timeline + other.timeline,
            self.crosstabs + other.crosstabs,
            self.along_axes + other.along_axes,
        )

    def __sub__(self, other: "Pooled") -> "Pooled":
        if not other.reads <= self.reads:
            raise ValueError("only shots that were added can be subtracted")
        return Pooled(
            self.observables,
            self.sums - other.sums,
            [a - b for a, b in zip(self.histograms, other.histograms, strict=True)],
            self.windows - other.windows,
            self.reads - other.reads,
            self.timeline - other.timeline,
            self.crosstabs - other.crosstabs,
            self.along_axes - other.along_axes,
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        reads = [[*read, shots] for read, shots in self.reads.items()]
        parts = (
            histograms.to_arrays(self.histograms),
            self.windows.to_arrays(),
            self.timeline.to_arrays(),
        )
        return {
            **self.sums.to_arrays(),
            **{
                prefix + name: array
                for prefix, arrays in zip(_PREFIXES, parts, strict=True)
                for name, array in arrays.items()
            },
            "crosstabs": self.crosstabs,
            "along_axes": self.along_axes,
            "reads": np.array(json.dumps(reads).encode()),
        }

    @classmethod
    def from_arrays(cls, observables: Observables, arrays: Mapping[str, NDArray[Any]]) -> "Pooled":
        fixed, windows, timeline = (
            {name.removeprefix(kind): a for name, a in arrays.items() if name.startswith(kind)}
            for kind in _PREFIXES
        )
        reads = {
            Read(mask, parity and Pauli(*parity), has_axes): shots
            for mask, parity, has_axes, shots in json.loads(arrays["reads"].item())
        }
        return cls(
            observables,
            PauliSums.from_arrays(arrays),
            histograms.from_arrays(fixed),
            WindowHistograms.from_arrays(windows),
            Counter(reads),
            Timeline.from_arrays(timeline),
            arrays["crosstabs"],
            arrays["along_axes"],
        )
