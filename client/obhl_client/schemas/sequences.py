"""What happens between a quench's preparation and its readout, and the directions that are read."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag

from obhl_client.schemas.base import WHOLE, Label, Name, NonNegative, Number, Request
from obhl_client.schemas.expressions import Expression

MAX_STEPS = 10_000  # in a sequence as it is written, with those inside its repeats
MAX_GATES = 100_000  # the same
MAX_REPEAT = 10**6
MAX_NESTED_REPEATS = 8
MAX_UNROLLED_STEPS = 10**9
AXIS_TOLERANCE = 1e-4

ROTATIONS = ("rx", "ry", "rz")
_Clifford = (
    tuple[Literal["h", "s", "sdg", "x", "y", "z"], Label] | tuple[Literal["cz", "cx"], Label, Label]
)
_Rotation = tuple[Literal["rx", "ry", "rz"], Label, Number]


def _family(gate: object) -> str:
    """Told by its name, so that a refusal speaks of a qubit or of an angle, and not of both."""
    is_rotation = isinstance(gate, list | tuple) and gate and gate[0] in ROTATIONS
    return "Rotation" if is_rotation else "Clifford"


Gate = Annotated[
    Annotated[_Clifford, Tag("Clifford")] | Annotated[_Rotation, Tag("Rotation")],
    Discriminator(_family),
]


class EvolveStep(Request):
    """Controls that are not named here have the record's amplitude."""

    duration: NonNegative | Expression = Field(description="It may name `time` and parameters.")
    controls: dict[Name, Number | tuple[Number, Number]] = Field(
        default={}, description="Each an amplitude, or [from, to] for a linear ramp."
    )


class GatesStep(Request):
    """They take no time. A rotation by an angle about P is exp(-i angle P / 2)."""

    gates: list[Gate] = Field(max_length=MAX_GATES)


class RepeatStep(Request):
    """The `steps`, played `repeat` times in a row."""

    repeat: Annotated[int, Field(ge=0, le=MAX_REPEAT), WHOLE]
    steps: "Steps"


def _form(step: object) -> str | None:
    """The first field that tells decides, so that any other is refused by its name."""
    fields = step if isinstance(step, Mapping) else getattr(step, "__dict__", {})
    forms = {"duration": "Evolve", "gates": "Gates", "repeat": "Repeat", "steps": "Repeat"}
    return next((form for field, form in forms.items() if field in fields), None)


Step = Annotated[
    Annotated[EvolveStep, Tag("Evolve")]
    | Annotated[GatesStep, Tag("Gates")]
    | Annotated[RepeatStep, Tag("Repeat")],
    Discriminator(
        _form,
        custom_error_type="step_form",
        custom_error_message="a step needs a duration, gates, or repeat with steps",
    ),
]
Steps = Annotated[list[Step], Field(max_length=MAX_STEPS)]
RepeatStep.model_rebuild()


def _unit(axis: tuple[float, float, float]) -> tuple[float, float, float]:
    if abs((length := math.hypot(*axis)) - 1) > AXIS_TOLERANCE:
        raise ValueError(
            f"must be a unit vector, to {AXIS_TOLERANCE:g}; got one of length {length:.6g}"
        )
    return axis


Axes = Annotated[
    list[Annotated[tuple[Number, Number, Number], AfterValidator(_unit)]], Field(min_length=1)
]


def parts_of(gate: Gate) -> tuple[str, tuple[int, ...], float | None]:
    """Its name, its qubits' labels, and its angle if it is a rotation."""
    if gate[0] in ROTATIONS:
        return gate[0], (gate[1],), gate[-1]
    return gate[0], tuple(map(int, gate[1:])), None
