"""Merge patches of a definition. A remedy is tried by the very rule that later applies it."""

from collections.abc import Callable, Mapping
from typing import Any

from obhl.errors import InputError
from obhl_client.schemas.base import respelled
from obhl_client.schemas.definition import Definition
from obhl_client.terms import canonical_name, canonical_term


def patched(definition: Mapping[str, Any], patch: object) -> dict[str, Any]:
    """Apply an RFC 7396 merge patch, whose keys may spell terms and labels in any way."""
    if not isinstance(patch, dict):
        raise InputError("body", f"a merge patch must be an object; got {patch!r:.60}")
    for field in patch.keys() - Definition.model_fields.keys():
        raise InputError(field[:140], f"must be a field of a definition; got {field!r:.60}")
    return _merged(definition, patch, ())


def _merged(target: object, patch: dict[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(target, float | int) and patch.keys() <= {"mean", "sd"}:
        target = {"mean": target}  # a bare number is a mean, which a new sd must not wipe out
    merged = dict(target) if isinstance(target, Mapping) else {}
    for key, value in _respelled(patch, path).items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merged(merged.get(key), value, (*path, key))
        else:
            merged[key] = value
    if path in [("dissipation", rate) for rate in ("decay", "dephasing", "excitation")]:
        _check_one_form(merged, ".".join(path))
    return merged


def _check_one_form(rate: Mapping[str, Any], field: str) -> None:
    if rate.keys() & {"mean", "sd"} and any(key.isdigit() for key in rate):
        raise InputError(
            field,
            "must hold one prior for all qubits or priors by label, so set the old keys to null"
            f" to change over; got both, with the keys {', '.join(rate):.60}",
        )


def _respelled(patch: dict[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
    try:
        return respelled(patch, _speller(path))
    except ValueError as error:
        raise InputError(".".join(path), str(error)) from None


def _speller(path: tuple[str, ...]) -> Callable[[str], str]:
    match path:
        case ("hamiltonian", "terms") | ("controls", _, "terms") | (_, "jumps", _, "operator"):
            return canonical_term
        case ("simulator", "truth" | "shapes") | ("fluctuations" | "drift",):
            return canonical_name
        case ("readout" | "qubit_names",) | ("dissipation", "decay" | "dephasing" | "excitation"):
            return lambda key: str(int(key)) if key.isascii() and key.isdigit() else key
    return str
