"""Measured bits with the labels of their qubits: what every adapter returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, ValidationError

from obhl_client.errors import FormatError
from obhl_client.names import Qubit, names_among, qubits_of
from obhl_client.names import labels_of as labels_of
from obhl_client.packing import encode_plane
from obhl_client.schemas.base import Label, first_problem
from obhl_client.schemas.batch import PackedShots, Record
from obhl_client.schemas.definition import Definition
from obhl_client.values import scalar

_SMALL_ARRAY = 4096  # bits; below this, counts are as quick and easier to read


class NamedRecord(Record):
    """A record with names among its `qubits`. Posting it turns them into labels."""

    qubits: Annotated[list[Label | str], Field(min_length=1)]  # type: ignore[assignment]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Column i of `bits` belongs to `qubits[i]`, and bit 0 is eigenvalue +1.

    Each row is one shot, unless `weights` says how often it occurred. `shot_bases` holds a letter
    beside every bit if the bases changed from shot to shot. A qubit is an integer label, or a name
    from the definition's `qubit_names`, which the experiment looks up when it is given the shots.
    """

    qubits: tuple[Qubit, ...]
    bits: NDArray[np.uint8]
    weights: NDArray[np.int64] | None = None
    shot_bases: NDArray[np.str_] | None = None

    @property
    def shots(self) -> int:
        """How many there are, with each row counted by its weight."""
        return len(self.bits) if self.weights is None else int(self.weights.sum())

    def counts(self) -> dict[str, int]:
        """How often each bit string occurred, with `qubits[0]` leftmost."""
        if self.shot_bases is not None:
            raise FormatError("counts need fixed bases; got shots that each have their own")
        characters = np.ascontiguousarray(self.bits + ord("0"), dtype=np.uint8)
        rows = characters.view(f"S{len(self.qubits)}").ravel()
        outcomes, index = np.unique(rows, return_inverse=True)
        totals = np.zeros(len(outcomes), dtype=np.int64)
        np.add.at(totals, index, 1 if self.weights is None else self.weights)
        return {key.decode(): int(n) for key, n in zip(outcomes, totals, strict=True) if n}

    def labelled(self, definition: Definition) -> "Outcomes":
        """The same shots, with every name replaced by its label in `definition`."""
        return replace(self, qubits=tuple(definition.labels_of(self.qubits)))

    def select(self, qubits: Sequence[Qubit]) -> "Outcomes":
        """The same shots for these qubits only, in this order."""
        labels = qubits_of(qubits)
        if labels == self.qubits:
            return self
        column = {label: i for i, label in enumerate(self.qubits)}
        if missing := [label for label in labels if label not in column]:
            raise FormatError(f"qubits: {missing} must have been measured; got {list(self.qubits)}")
        columns = [column[label] for label in labels]
        bases = None if self.shot_bases is None else self.shot_bases[:, columns]
        return replace(self, qubits=labels, bits=self.bits[:, columns], shot_bases=bases)

    def record(
        self,
        preparation: str,
        bases: str | None = None,
        *,
        controls: Mapping[str, float] | None = None,
        time: float | None = None,
        sequence: str | Sequence[Any] | None = None,
        axes: ArrayLike | None = None,
    ) -> Record:
        """A record to post. Character i of `bases`, or row i of `axes`, belongs to `qubits[i]`."""
        field, given = ("bases", bases) if axes is None else ("axes", axes)
        if (given is None) == (self.shot_bases is None):
            rule = "are required" if given is None else "must be left out, as each shot has its own"
            raise FormatError(f"{field}: {rule}; got {given!r:.100}")
        packs = self._packs_well()
        fields = {
            "preparation": preparation,
            "controls": dict(scalar(controls) or {}),
            "time": time,
            "qubits": list(self.qubits),
            "sequence": sequence,
            "bases": bases,
            "axes": axes,
            "counts": None if packs else self.counts(),
            "packed": self._packed() if packs else None,
        }
        kind = NamedRecord if names_among(self.qubits) else Record
        try:
            record = kind.model_validate(fields)
        except ValidationError as error:
            raise FormatError(first_problem(error)) from None
        if record.bases is not None and len(record.bases) != len(self.qubits):
            raise FormatError(
                f"bases: needs one letter for each of {len(self.qubits)} qubits; got {bases!r}"
            )
        if record.axes is not None and len(record.axes) != len(self.qubits):
            raise FormatError(
                f"axes: needs one for each of {len(self.qubits)} qubits; got {len(record.axes)}"
            )
        return record

    def _packs_well(self) -> bool:
        if self.shot_bases is not None:
            return True
        if self.weights is not None or self.bits.size < _SMALL_ARRAY:
            return False
        shots, width = self.bits.shape
        bytes_as_counts: int = min(2**width, shots) * (width + 8)
        return bool(bytes_as_counts > shots * -(-width // 8) * 4 / 3)

    def _packed(self) -> PackedShots:
        planes: dict[str, Any] = {"bits": encode_plane(self.bits)}
        if self.shot_bases is not None:
            codes = self.shot_bases.astype("U1", copy=False).view(np.uint32)  # quicker than text
            planes["x"] = encode_plane(codes != ord("Z"))
            planes["z"] = encode_plane(codes != ord("X"))
        return PackedShots(shots=self.shots, **planes)
