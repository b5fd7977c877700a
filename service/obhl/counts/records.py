"""Posted records, checked against the model and turned into arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from obhl.arrays import Bytes, Floats, Ints
from obhl.counts.requests import Request, RequestReader
from obhl.errors import InputError
from obhl.model import Model, Probe
from obhl.model.sequences import Steps
from obhl.pauli import LETTERS
from obhl_client.packing import decode_plane
from obhl_client.schemas.batch import Batch, PackedShots, Record

AXIS_STEPS = 1e9  # equal axes must give equal keys, in stored sums too


@dataclass(frozen=True, eq=False)
class Shots:
    """One record. Each row of `bits` is an outcome, packed as `PackedShots` describes.

    `counts` says how often each row occurred, or is None for single shots. The bases are `bases`,
    or else change from row to row as the planes `x` and `z` say. If `parity_only`, a row holds one
    bit: the parity of all of `qubits`. `readout` has (p1_given_0, p0_given_1) by qubit position.

    `sequence`, `sequence_name` and `axes` are as in `Request`. With `axes` there are no bases.
    `field` is its place in its batch, for messages.
    """

    probe: Probe
    time: float | None
    qubits: tuple[int, ...]
    bits: Bytes
    counts: Ints | None
    readout: Floats
    bases: str | None = None
    x: Bytes | None = None
    z: Bytes | None = None
    parity_only: bool = False
    sequence: Steps | None = None
    sequence_name: str | None = None
    axes: Floats | None = None
    field: str = "record"

    @property
    def total(self) -> int:
        return len(self.bits) if self.counts is None else int(self.counts.sum())

    def outcomes(self) -> Bytes:
        """The bits unpacked: (rows, qubits), or (rows, 1) for a parity."""
        return _unpacked(self.bits, 1 if self.parity_only else len(self.qubits))

    def codes(self) -> Bytes:
        """The bases as indices into `LETTERS`: (rows, qubits), or (1, qubits) if they are fixed.

        An axis that is no letter's counts as Z if it is -Z, and else as X. `tilts` has the rest.
        """
        if self.axes is not None:
            is_y, is_z = self.axes[:, 1] == 1, ~self.axes[:, :2].any(axis=1)
            return np.select([is_y, is_z], list(map(LETTERS.index, "YZ")), 1).astype(np.uint8)[None]
        if self.x is None or self.z is None:
            return np.array([[LETTERS.index(letter) for letter in self.bases or ""]], np.uint8)
        x, z = (_unpacked(plane, len(self.qubits)) for plane in (self.x, self.z))
        return np.asarray(x | z << 1, dtype=np.uint8)

    def tilts(self) -> Ints:
        """By qubit position, its axis in whole steps, or zeros for a letter's: (qubits, 3)."""
        tilts = np.zeros((len(self.readout), 3), dtype=np.int64)
        if self.axes is not None:
            is_letter = np.isin(self.axes, (0, 1)).all(axis=1, keepdims=True)
            tilts[list(self.qubits)] = np.rint(self.axes * AXIS_STEPS) * ~is_letter
        return tilts

    @property
    def is_changing(self) -> bool:
        """Whether each shot has its own bases."""
        return self.x is not None


def axes_of(codes: Ints, tilts: Ints) -> Floats:
    """From `Shots.codes` and `Shots.tilts`: (..., 3). A qubit that is not read is taken in Z."""
    letters = np.array([[0, 0, 1], [1, 0, 0], [0, 0, 1], [0, 1, 0]])[codes]
    axes = np.where(tilts.any(axis=-1, keepdims=True), tilts, letters).astype(float)
    return np.asarray(axes / np.linalg.norm(axes, axis=-1, keepdims=True))


def read_batch(model: Model, batch: Batch) -> list[Shots]:
    """The records that hold shots; post-selection can leave one without.

    Raise `InputError` unless every record makes sense for this model.
    """
    readout, reader = model.readout_with(batch.readout), RequestReader(model)
    records = (
        _read_record(reader.read(record, f"records[{i}]"), record, readout, f"records[{i}]")
        for i, record in enumerate(batch.records)
    )
    return [shots for shots in records if shots.total]


def _read_record(request: Request, record: Record, readout: Floats, field: str) -> Shots:
    shots = partial(Shots, **vars(request), readout=readout, field=field)
    if record.packed is not None:
        planes = _read_planes(record.packed, len(request.qubits), f"{field}.packed")
        return shots(bits=planes["bits"], counts=None, x=planes.get("x"), z=planes.get("z"))
    parity_only = record.observable is not None
    width = 1 if parity_only else len(request.qubits)
    bits, counts = _read_counts(record.counts or {}, width, f"{field}.counts")
    return shots(bits=bits, counts=counts, parity_only=parity_only)


def _read_counts(counts: Mapping[str, int], width: int, field: str) -> tuple[Bytes, Ints]:
    for outcome in counts:
        if len(outcome) != width or outcome.strip("01"):
            raise InputError(
                field,
                f"each outcome must be {width} characters, all 0 or 1;"
                f" got {outcome[:80]!r} ({len(outcome)} characters)",
            )
    characters = np.frombuffer("".join(counts).encode(), dtype=np.uint8).reshape(-1, width)
    bits = np.packbits(characters & 1, axis=1, bitorder="little")
    return bits, np.fromiter(counts.values(), dtype=np.int64)


def _read_planes(packed: PackedShots, width: int, field: str) -> dict[str, Bytes]:
    planes = {}
    for name, text in (("bits", packed.bits), ("x", packed.x), ("z", packed.z)):
        if text is not None:
            try:
                planes[name] = decode_plane(text, packed.shots, width)
            except ValueError as error:
                raise InputError(f"{field}.{name}", str(error)) from None
    if "x" in planes:
        with_basis = np.bitwise_count(planes["x"] | planes["z"]).sum(axis=1)
        if (with_basis < width).any():
            raise InputError(
                field,
                "every qubit needs a basis in x or z;"
                f" got one without in shot {np.argmax(with_basis < width)}",
            )
    return planes


def _unpacked(plane: Bytes, width: int) -> Bytes:
    return np.unpackbits(plane, axis=1, count=width, bitorder="little")
