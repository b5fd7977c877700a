"""A posted definition checked, merged with a patch, and made ready to store."""

import json
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any

from obhl.errors import InputError
from obhl.lab.errors import named_errors
from obhl.lab.settings import Limits
from obhl.model import Model
from obhl.model.offers import PROPOSED, offered_settings
from obhl.store.experiments import RevisionRow
from obhl.store.tables import now
from obhl_client.schemas.definition import Definition
from obhl_client.terms import canonical_name, canonical_term


def read(document: object, limits: Limits) -> Model:
    """Sizes come first, as everything after them takes time and memory in proportion."""
    _check_listed_sizes(document, limits)
    with named_errors(document):
        definition = Definition.model_validate(document)
    if isinstance(definition.qubits, int):
        limits.check("max_qubits", "qubits", definition.qubits, "qubits")
    limits.check("max_probes", "lab.ranges", len(definition.lab.ranges), "ranges")
    settings = len(offered_settings(definition.lab, list(definition.controls)))
    proposed = sum(name.startswith(PROPOSED) for name in definition.preparations)
    to_come = max(definition.lab.new_states - proposed, 0)
    probes = (len(definition.preparations) + to_come) * settings
    limits.check("max_probes", "preparations", probes, "preparations times control settings")
    quenches = (p for p in definition.preparations.values() if p.kind == "quench")
    flips = sum(len(p.state or "") for p in quenches if p.state_error)
    limits.check("max_terms", "preparations", flips, "qubits with a state_error, over all states")
    check_moment(definition.since, "since")
    check_moment(definition.simulator.start if definition.simulator else None, "simulator.start")
    return Model(definition, max_terms=limits.max_terms)


def check_moment(moment: datetime | None, field: str) -> None:
    if moment and not datetime(2, 1, 1, tzinfo=UTC) <= moment < datetime(9999, 1, 1, tzinfo=UTC):
        raise InputError(field, f"must be in the years 2 to 9998; got {moment.isoformat()}")


def as_revision(number: int, model: Model, truth: Mapping[str, float] | None) -> RevisionRow:
    definition = model.given.model_dump_json(exclude_unset=True, exclude_none=True)
    stored_truth = None if truth is None else json.dumps(truth)
    return RevisionRow(number, now(), definition, stored_truth, "\n".join(model.names))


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
    respell, given = _speller(path), dict[str, str]()
    for key in patch:
        try:
            spelling = respell(key)
        except ValueError as error:
            raise InputError(".".join(path), str(error)) from None
        if given.setdefault(spelling, key) != key:
            problem = f"{given[spelling]!r} and {key!r} both mean {spelling!r}"
            raise InputError(".".join(path), problem)
    return {spelling: patch[key] for spelling, key in given.items()}


def _speller(path: tuple[str, ...]) -> Callable[[str], str]:
    match path:
        case ("hamiltonian", "terms") | ("controls", _, "terms") | (_, "jumps", _, "operator"):
            return canonical_term
        case ("simulator", "truth") | ("fluctuations" | "drift",):
            return canonical_name
        case ("readout" | "qubit_names",) | ("dissipation", "decay" | "dephasing" | "excitation"):
            return lambda key: str(int(key)) if key.isascii() and key.isdigit() else key
    return str


def _check_listed_sizes(document: object, limits: Limits) -> None:
    limits.check("max_qubits", "qubits", listed(document, "qubits"), "qubits")
    limits.check("max_qubits", "qubit_names", listed(document, "qubit_names"), "names")
    limits.check("max_probes", "preparations", listed(document, "preparations"), "probes")
    limits.check("max_terms", "parameters", listed(document, "parameters"), "named parameters")
    limits.check("max_probes", "sequences", listed(document, "sequences"), "sequences")
    limits.check("max_probes", "controls", listed(document, "controls"), "probes")
    limits.check("max_terms", "fluctuations", listed(document, "fluctuations"), "fluctuations")
    limits.check("max_terms", "drift", listed(document, "drift"), "parameters that drift")
    if isinstance(document, dict):
        jumps = listed(document.get("dissipation"), "jumps")
        limits.check("max_probes", "dissipation.jumps", jumps, "jump operators")
        controls = document.get("controls")
        operators = [*controls.values()] if isinstance(controls, dict) else []
        terms = sum(listed(o, "terms") for o in (document.get("hamiltonian"), *operators))
        limits.check("max_terms", "hamiltonian.terms", terms, "terms, with the controls'")
        limits.check(
            "max_probes", "lab.settings", listed(document.get("lab"), "settings"), "probes"
        )
        limits.check("max_records", "lab.times", listed(document.get("lab"), "times"), "times")
        names = listed(document.get("prior_covariance"), "names")
        limits.check("max_covariance", "prior_covariance.names", names, "parameters")


def listed(document: object, field: str) -> int:
    """How many entries a field has, in a document that is not validated yet."""
    value = document.get(field) if isinstance(document, dict) else None
    return len(value) if isinstance(value, dict | list) else 0
