"""Base classes and field types that every wire schema shares."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)

from obhl_client.terms import canonical_name, canonical_pauli, canonical_term
from obhl_client.values import real_number, scalar, unambiguous_moment, whole_number

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
MAX_COUNT = 10**12
MAX_MAGNITUDE = 1e30  # squares and products of such numbers still fit a float


class Request(BaseModel):
    """What a user sends. Unknown fields are refused, so a typo never passes as a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _with_scalars(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping):
            return fields
        return {name: scalar(value) for name, value in fields.items()}


class Extended(Request):
    """A request with `ADDED` fields, which the first release refuses even when they are null.

    They are left out of every dump while they have their defaults.
    """

    ADDED: ClassVar[tuple[str, ...]] = ()

    # With a return type, the OpenAPI document would show that type in place of the fields.
    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        fields = dump(self)
        for name in self.ADDED:
            if name in fields and getattr(self, name) == type(self).model_fields[name].default:
                del fields[name]
        return fields


class Reply(BaseModel):
    """What the service sends. Unknown fields are ignored, so old clients read newer servers."""

    model_config = ConfigDict(extra="ignore", frozen=True)


def first_problem(error: ValidationError) -> str:
    """One line that names the field, what is required and what arrived."""
    first = error.errors()[0]
    path = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
    problem = first["msg"].removeprefix("Value error, ")
    if first["type"] not in ("value_error", "missing"):
        problem += f"; got {first['input']!r:.80}"
    return f"{path[1:] or error.title}: {problem}"


def _whole(value: object) -> int:
    if type(value) is int:  # every count passes through here, and the checks below are slow
        return value
    if (whole := whole_number(value)) is None:
        raise ValueError(f"must be a whole number; got {value!r:.60}")
    return whole


def _number(value: object) -> float:
    if (number := real_number(value)) is None:
        raise ValueError(f"must be a number; got {value!r:.60}")
    if not -MAX_MAGNITUDE <= number <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise ValueError(f"must be finite and within +-{MAX_MAGNITUDE:g}; got {value!r:.60}")
    return float(number)


def respelled(mapping: Mapping[Any, Any], respell: Callable[[str], str]) -> dict[str, Any]:
    """Give a mapping's keys their one spelling. Two that mean the same raise `ValueError`."""
    given: dict[str, Any] = {}
    for key in mapping:
        spelling = respell(str(key))
        if spelling in given:
            raise ValueError(f"{given[spelling]!r} and {key!r} both mean {spelling!r}")
        given[spelling] = key
    return {spelling: mapping[key] for spelling, key in given.items()}


def respelled_keys(respell: Callable[[str], str]) -> BeforeValidator:
    """`respelled` as a validator. It leaves what is no mapping to the field's own type."""

    def validate(mapping: Any) -> Any:
        return respelled(mapping, respell) if isinstance(mapping, Mapping) else mapping

    return BeforeValidator(validate)


def _canonical_label(key: str) -> str:
    if not (key.isascii() and key.isdigit() and len(key) <= 9):
        raise ValueError(f"keys must be qubit labels, like '0'; got {key!r:.60}")
    return str(int(key))


WHOLE = BeforeValidator(_whole)
NUMBER = BeforeValidator(_number)
LABEL_KEYS = respelled_keys(_canonical_label)
TERM_KEYS = respelled_keys(canonical_term)
PARAMETER_KEYS = respelled_keys(canonical_name)

Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Term = Annotated[str, AfterValidator(canonical_pauli)]
ParameterName = Annotated[str, AfterValidator(canonical_name)]
Label = Annotated[int, Field(ge=0, lt=10**9), WHOLE]
Count = Annotated[int, Field(ge=0, le=MAX_COUNT), WHOLE]
PositiveCount = Annotated[int, Field(ge=1, le=MAX_COUNT), WHOLE]
Number = Annotated[float, NUMBER]
NonNegative = Annotated[float, Field(ge=0), NUMBER]
Positive = Annotated[float, Field(gt=0), NUMBER]
Probability = Annotated[float, Field(ge=0, le=1), NUMBER]
Bases = Annotated[str, Field(pattern=r"^[XYZxyz]+$"), AfterValidator(str.upper)]
ProductState = Annotated[str, Field(pattern=r"^[01+\-rl]+$")]
Moment = Annotated[AwareDatetime, BeforeValidator(unambiguous_moment)]
Controls = dict[Name, Number]
