"""Counts as they are posted. Character i of `bases` and of a bit string belongs to `qubits[i]`."""

from typing import Annotated

from pydantic import Field, model_validator

from obhl_client.schemas.base import (
    LABEL_KEYS,
    Bases,
    Controls,
    Count,
    Extended,
    Label,
    Moment,
    Name,
    NonNegative,
    Probability,
    Request,
    Term,
)
from obhl_client.schemas.sequences import Axes, Steps


class Readout(Request):
    """One qubit's chances of reading 1 for a true 0, and 0 for a true 1."""

    p1_given_0: Probability = 0.0
    p0_given_1: Probability = 0.0


class PackedShots(Request):
    """Single shots as base64 bit planes.

    Each shot takes ceil(qubits / 8) bytes, and `qubits[i]` is bit i % 8 (from the least
    significant) of its byte i // 8. Spare bits are 0. If the bases change from shot to shot, the
    planes `x` and `z` replace the record's `bases`: X is x alone, Z is z alone, and Y is both.
    """

    shots: Count
    bits: str
    x: str | None = None
    z: str | None = None


class Record(Extended):
    """Shots of one probe at one time: `bases`, `axes` or `observable` with `counts` or `packed`."""

    ADDED = ("sequence", "axes")

    preparation: Name
    controls: Controls = {}
    time: NonNegative | None = None
    sequence: Name | Steps | None = Field(default=None, description="Default: evolve for `time`.")
    qubits: Annotated[list[Label], Field(min_length=1)] | None = None
    bases: Bases | None = None
    axes: Axes | None = Field(default=None, description="For each qubit, where bit 0 points.")
    observable: Term | None = Field(default=None, description="Counts hold this product's parity.")
    counts: dict[str, Count] | None = None
    packed: PackedShots | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> "Record":
        fields = ("qubits", "bases", "axes", "observable", "counts", "packed")
        given = [name for name in fields if getattr(self, name) is not None]
        if self.packed is not None:
            given += [f"packed.{p}" for p in "xz" if getattr(self.packed, p) is not None]
        if given != ["observable", "counts"] and [n for n in given if n != "qubits"] not in (
            ["bases", "counts"],
            ["bases", "packed"],
            ["axes", "counts"],
            ["axes", "packed"],
            ["packed", "packed.x", "packed.z"],
        ):
            raise ValueError(
                "a record needs bases and counts; observable and counts, without qubits; bases and"
                " packed; or packed with x and z. Axes may stand in the place of bases;"
                f" got {', '.join(given) or 'none of them'}"
            )
        return self

    @property
    def shots(self) -> int:
        """How many it holds, as counts or packed."""
        return self.packed.shots if self.packed else sum((self.counts or {}).values())


class Batch(Request):
    """Records that are stored, counted and retracted together."""

    id: Name | None = Field(default=None, description="Give one, and a retry counts once.")
    # Any line of text, since shots must not be refused over a note of where they came from.
    recommendation: Annotated[str, Field(max_length=128, pattern=r"^[^\x00-\x1f]*$")] | None = (
        Field(default=None, description="The id of the one that it answers, known or not.")
    )
    measured_at: Moment | None = Field(default=None, description="Default: its arrival.")
    readout: Annotated[dict[str, Readout], LABEL_KEYS] = Field(
        default={}, description="Replaces the experiment's calibration of the qubits named."
    )
    records: list[Record] = Field(min_length=1)

    @property
    def shots(self) -> int:
        """Those of all its records."""
        return sum(record.shots for record in self.records)
