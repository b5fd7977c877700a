"""Why a use case refuses, beside `InputError`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from pydantic import ValidationError

from obhl.errors import InputError
from obhl_client.terms import canonical_name


class NotFoundError(Exception):
    pass


class DeletedError(NotFoundError):
    def __str__(self) -> str:
        return "the experiment was deleted meanwhile"


class OverrunError(Exception):
    """Work was stopped for its time or its memory. Unless it `is_certain`, that may be chance."""

    STOPPED = "stopped, as "
    NO_MEMORY = "it needed more memory than the machine would give"

    def __init__(self, cause: str, *, is_certain: bool = True) -> None:
        super().__init__(cause)
        self.is_certain = is_certain


class ConflictError(Exception):
    """The request is well formed, but contradicts what is stored."""


@contextmanager
def named_errors(document: object) -> Iterator[None]:
    """Turn pydantic's complaints about `document` into one `InputError`."""
    try:
        yield
    except ValidationError as error:
        raise input_error(error.errors(include_url=False), document) from None


def input_error(errors: list[Any], document: object) -> InputError:
    """A union reports once for each of its forms; the form that got furthest was the one meant."""
    located = [(_path(error, document), error) for error in errors[:200]]
    path = max(located, key=lambda pair: _promise(*pair))[0]
    alike = [error for where, error in located if where == path]
    alike = [error for error in alike if error["type"] != "extra_forbidden"] or alike
    chosen = min(alike, key=_is_wrong_form)
    if all(map(_is_wrong_form, alike)):
        forms = dict.fromkeys(_requirement(error).removeprefix("must be ") for error in alike)
        problem = f"must be {' or '.join(forms)}"
    else:
        problem = _requirement(chosen)
    if "; got " not in problem and "both mean" not in problem:
        problem += f"; got {'none' if chosen['type'] == 'missing' else _shown(chosen['input'])}"
    field = "".join(f"[{step}]" if isinstance(step, int) else f".{step[:140]}" for step in path)
    return InputError(field.removeprefix(".") or "body", problem)


def _path(error: Mapping[str, Any], document: object) -> tuple[str | int, ...]:
    """The error's location, without the names of union members that pydantic mixes in."""
    path: list[str | int] = []
    steps = error["loc"]
    for i, step in enumerate(steps):
        if isinstance(document, Mapping) and (key := _key_for(step, document)) is not None:
            document = document[key]
            path.append(key)
        elif isinstance(document, list) and isinstance(step, int) and step < len(document):
            document = document[step]
            path.append(step)
        elif error["type"] == "missing" and i == len(steps) - 1:
            path.append(step)
    return tuple(path)


def _key_for(step: str | int, mapping: Mapping[str, Any]) -> str | None:
    """Terms and labels are respelled before their values are checked, so look for any spelling."""
    if step in mapping:
        return str(step)
    if not str(step)[-1:].isdigit():
        return None
    with suppress(ValueError):
        return next(
            (key for key in mapping if step in (canonical_name(key), key.lstrip("0"))), None
        )
    return None


def _promise(path: tuple[str | int, ...], error: Mapping[str, Any]) -> tuple[int, bool, bool]:
    # A misspelt field is also a missing one, and the misspelling is the news.
    return len(path), error["type"] != "missing", not _is_wrong_form(error)


def _is_wrong_form(error: Mapping[str, Any]) -> bool:
    kind, message = error["type"], error["msg"]
    return bool(
        kind.endswith("_type")
        or kind == "literal_error"
        or message.startswith(("Value error, must be a number", "Value error, must be a whole"))
    )


def _requirement(error: Mapping[str, Any]) -> str:
    kind, context = error["type"], error.get("ctx", {})
    match kind:
        case "missing":
            return "is required"
        case "extra_forbidden":
            return "must be a known field, and is not"
        case "model_type" | "dict_type" | "model_attributes_type":
            return "must be an object"
        case "union_tag_not_found" | "union_tag_invalid":
            return f"needs a kind, {context.get('expected_tags', 'steady or quench')}"
        case "string_pattern_mismatch":
            return f"must match {context['pattern']}"
    message = str(error["msg"]).removeprefix("Value error, ").replace("Input should", "must")
    return message.partition("; got ")[0] if _is_wrong_form(error) else message


def _shown(value: object) -> str:
    if isinstance(value, dict | list) and len(value) > 20:
        return f"{len(value)} entries"
    return f"{value!r:.100}"
