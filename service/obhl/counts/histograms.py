"""One probe's outcome counts at one time within windows of qubits, pooled by setting.

A setting is the bases or axes of the qubits that were read, whether only their parity was kept, and
a class of similar readout calibrations. Shots of one setting pool, under their mean calibration.
That is exact for any one qubit, and misses only the covariance between two qubits' calibrations
within a class. Calibrations that wander a little fall into at most eight classes.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Bools, Bytes, Floats, Ints, distinct_rows, stacked
from obhl.counts.records import Shots, axes_of
from obhl.memo import cached_property
from obhl.pauli import mask_of

MAX_QUBITS = 13
CLASS_WIDTH = 1 / 47  # about 2%, with no edge at a round number
READOUT_STEPS = 1e6  # whole millionths add and subtract without rounding

# A setting's fields, from its lowest bit: x mask, z mask, parity flag, calibration class.
_Z, _PARITY = MAX_QUBITS, 2 * MAX_QUBITS
_CLASS = _PARITY + 1
_FIELD = (1 << MAX_QUBITS) - 1
_ARRAYS = "names", "keys", "counts", "readout_sums"


@dataclass(frozen=True)
class Window:
    """Qubit positions whose bits are counted together. The first so many are its `targets`.

    It may take only the records whose `bases` are fixed, or those where they change with each shot.
    """

    qubits: tuple[int, ...]
    targets: int
    bases: Literal["any", "fixed", "changing"] = "any"

    def holds(self, mask: int) -> bool:
        """Whether it could take the parity of these qubits."""
        own = [1 << qubit for qubit in self.qubits]
        is_inside = not mask & ~sum(own) and bool(mask & sum(own[: self.targets]))
        return is_inside and self.bases != "changing"


@dataclass(frozen=True, eq=False)
class Settings:
    """Histograms laid out for arithmetic: S settings, and the outcomes that occurred in them.

    Bit i of `x` and `z` gives the basis of the window's qubit i, as in a `Pauli`. Bit j of an
    outcome belongs to the j-th of its qubits that was read. `readout` is (S, qubits, 2).
    `tilts` are as in `Shots`, (S, qubits, 3), or have no qubits if every setting reads letters.
    """

    x: Ints
    z: Ints
    tilts: Ints
    parity_only: Bools
    readout: Floats
    shots: Ints
    setting_of: Ints
    outcomes: Ints
    counts: Ints

    @property
    def axes(self) -> Floats:
        """(S, qubits, 3)."""
        places = np.arange(self.readout.shape[1])
        codes = self.x[:, None] >> places & 1 | (self.z[:, None] >> places & 1) << 1
        return axes_of(codes, self.tilts if self.tilts.size else np.zeros(3, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Histograms:
    """`counts` by ascending key, which is a setting's number and below it an outcome.

    `names` has a row for each setting, ascending: its fields, and then its tilts if any setting has
    some. `readout_sums` adds up each setting's calibrations, by shot.
    """

    names: Ints = field(default_factory=lambda: np.zeros((0, 1), dtype=np.int64))
    keys: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    counts: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    readout_sums: Floats = field(default_factory=lambda: np.zeros((0, 0, 2)))

    def __add__(self, other: "Histograms") -> "Histograms":
        return _pooled([self, other])

    def __sub__(self, other: "Histograms") -> "Histograms":
        return _pooled(
            [self, replace(other, counts=-other.counts, readout_sums=-other.readout_sums)]
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Histograms):
            return NotImplemented
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARRAYS)

    @cached_property
    def shots(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def settings(self) -> Settings:
        names, setting_of = self.names[:, 0], self.keys >> MAX_QUBITS
        shots = _sums(setting_of, self.counts, len(names))
        return Settings(
            x=names & _FIELD,
            z=names >> _Z & _FIELD,
            tilts=self.names[:, 1:].reshape(len(names), self.names.shape[1] // 3, 3),
            parity_only=names >> _PARITY & 1 == 1,
            readout=self.readout_sums / shots[:, None, None] / READOUT_STEPS,
            shots=shots,
            setting_of=setting_of,
            outcomes=self.keys & _FIELD,
            counts=self.counts,
        )


def by_window(windows: Sequence[Window], records: Iterable[Shots]) -> tuple[Histograms, ...]:
    """Each takes the shots that read a target of its own. A parity goes to the first that fits."""
    parts: list[list[Histograms]] = [[] for _ in windows]
    alike: dict[tuple[bytes, bool], list[Shots]] = defaultdict(list)
    for record in records if windows else ():
        if not record.parity_only:
            alike[record.readout.tobytes(), record.is_changing].append(record)
            continue
        mask = mask_of(record.qubits)
        for own, window in zip(parts, windows, strict=True):
            if window.holds(mask):
                own.append(_Rows.of([record]).within(window))
                break
    for (_, is_changing), some in alike.items():
        rows = _Rows.of(some)
        for own, window in zip(parts, windows, strict=True):
            if window.bases != ("fixed" if is_changing else "changing"):
                own.append(rows.within(window))
    return tuple(map(_pooled, parts))


def to_arrays(every: Sequence[Histograms]) -> dict[str, NDArray[Any]]:
    """One after the other, since a device may have hundreds."""
    sizes = [(len(own.keys), *own.readout_sums.shape[:2], own.names.shape[1]) for own in every]
    flat = {
        name: np.concatenate([getattr(own, name).ravel() for own in (Histograms(), *every)])
        for name in _ARRAYS
    }
    return flat | {"sizes": np.array(sizes, dtype=np.int64).reshape(-1, 4)}


def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> tuple[Histograms, ...]:
    lengths, settings, qubits, widths = arrays["sizes"].T
    names = np.split(arrays["names"], (settings * widths).cumsum())
    keys, counts = (np.split(arrays[name], lengths.cumsum()) for name in ("keys", "counts"))
    sums = np.split(arrays["readout_sums"], (2 * settings * qubits).cumsum())
    return tuple(
        Histograms(
            names[i].reshape(-1, widths[i]),
            keys[i],
            counts[i],
            sums[i].reshape(settings[i], qubits[i], 2),
        )
        for i in range(len(lengths))
    )


@dataclass(frozen=True, eq=False)
class _Rows:
    """Alike records' outcomes. `bits` and `codes`, indices into `LETTERS`, are (qubits, rows).

    If any has axes, `tilts` are each record's, and `record_of` says whose each row is.
    """

    bits: Bytes
    codes: Bytes
    counts: Ints
    readout: Floats
    parity_only: bool
    tilts: Ints | None
    record_of: Ints

    @classmethod
    def of(cls, records: Sequence[Shots]) -> "_Rows":
        first, ends = records[0], np.cumsum([0, *(len(record.bits) for record in records)])
        bits, codes = np.zeros((2, len(first.readout), ends[-1]), dtype=np.uint8)
        counts = np.ones(ends[-1], dtype=np.int64)
        for record, start, stop in zip(records, ends, ends[1:], strict=False):
            read = list(record.qubits)
            bits[read, start:stop], codes[read, start:stop] = record.outcomes().T, record.codes().T
            counts[start:stop] = 1 if record.counts is None else record.counts
        has_axes = any(record.axes is not None for record in records)
        tilts = np.array([record.tilts() for record in records]) if has_axes else None
        record_of = np.repeat(np.arange(len(records)), np.diff(ends))
        return cls(bits, codes, counts, first.readout, first.parity_only, tilts, record_of)

    def within(self, window: Window) -> Histograms:
        if len(window.qubits) > MAX_QUBITS:
            raise ValueError(f"histograms hold at most {MAX_QUBITS} qubits; got {window}")
        outcomes, place, x, z = np.zeros((4, len(self.counts)), dtype=np.int16)
        for i, qubit in enumerate(window.qubits):
            codes = self.codes[qubit].astype(np.int16)
            outcomes |= self.bits[qubit] << place
            place += (codes > 0) & (not self.parity_only)
            x, z = x | (codes & 1) << i, z | (codes >> 1) << i
        readout, kept = self.readout[list(window.qubits)], (x | z) & (1 << window.targets) - 1 > 0
        flags = self.parity_only << _PARITY | _calibration_class(readout) << _CLASS
        fields = z.astype(np.int64) << _Z | x | flags
        is_plain = self.tilts is None or not self.tilts[:, window.qubits].any()
        by_row = (fields if is_plain else self.record_of) << MAX_QUBITS | outcomes
        keys, key_of = np.unique(by_row[kept], return_inverse=True)
        counts = _sums(key_of, self.counts[kept], len(keys))
        owners, name_of = np.unique(keys >> MAX_QUBITS, return_inverse=True)
        sums = _sums(name_of, counts, len(owners))[:, None, None] * np.rint(readout * READOUT_STEPS)
        keys = name_of << MAX_QUBITS | keys & _FIELD
        if self.tilts is None or is_plain:
            return Histograms(owners[:, None], keys, counts, sums)
        tilts = self.tilts[owners][:, window.qubits].reshape(len(owners), 3 * len(window.qubits))
        names = np.column_stack([fields[np.searchsorted(self.record_of, owners)], tilts])
        return Histograms(names, keys, counts, sums)  # `_pooled` sorts it and joins equal rows


def _calibration_class(readout: Floats) -> int:
    """Three coarse numbers: the mean of either error, and their tilt along the register."""
    tilt = np.arange(len(readout)) @ readout.sum(axis=1) / len(readout) ** 2 * 2
    low, middle, high = (int(number / CLASS_WIDTH) for number in (*readout.mean(axis=0), tilt))
    return low | middle << 7 | high << 14


def _pooled(parts: Sequence[Histograms]) -> Histograms:
    parts = [part for part in parts if len(part.keys)]
    if not parts:
        return Histograms()
    if len(parts) == 1 and parts[0].counts.min() > 0 and parts[0].names.shape[1] == 1:
        return parts[0]
    names, name_of = distinct_rows(stacked([part.names for part in parts]))
    firsts = np.cumsum([0, *(len(part.names) for part in parts)])
    keys = np.concatenate([p.keys + (n << MAX_QUBITS) for p, n in zip(parts, firsts, strict=False)])
    keys, key_of = np.unique(
        name_of[keys >> MAX_QUBITS] << MAX_QUBITS | keys & _FIELD, return_inverse=True
    )
    counts = _sums(key_of, np.concatenate([part.counts for part in parts]), len(keys))
    if counts.min() < 0:
        raise ValueError("only shots that were added can be subtracted")
    if not counts.any():
        return Histograms()
    keys, counts = keys[counts > 0], counts[counts > 0]
    sums = _sums(name_of, np.concatenate([part.readout_sums for part in parts]), len(names))
    kept, number = np.unique(keys >> MAX_QUBITS, return_inverse=True)
    width = None if names[kept, 1:].any() else 1
    return Histograms(names[kept, :width], number << MAX_QUBITS | keys & _FIELD, counts, sums[kept])


def _sums(groups: Ints, values: NDArray[Any], size: int) -> NDArray[Any]:
    sums = np.zeros((size, *values.shape[1:]), dtype=values.dtype)
    np.add.at(sums, groups, values)
    return sums
