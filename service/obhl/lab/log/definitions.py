"""A posted definition checked and made ready to store."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime

from obhl.errors import InputError
from obhl.lab.errors import named_errors
from obhl.lab.settings import Limits
from obhl.model import Model
from obhl.model.offers import offered_settings, states_to_come
from obhl.store.experiments import RevisionRow
from obhl.store.tables import now
from obhl_client.schemas.definition import Definition


def read(document: object, limits: Limits) -> Model:
    """Sizes come first, as everything after them takes time and memory in proportion."""
    _check_listed_sizes(document, limits)
    with named_errors(document):
        definition = Definition.model_validate(document)
    if isinstance(definition.qubits, int):
        limits.check("max_qubits", "qubits", definition.qubits, "qubits")
    limits.check("max_probes", "lab.ranges", len(definition.lab.ranges), "ranges")
    settings = len(offered_settings(definition.lab, list(definition.controls)))
    probes = (len(definition.preparations) + states_to_come(definition)) * settings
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
    definition = model.definition.model_dump_json(exclude_unset=True, exclude_none=True)
    stored_truth = None if truth is None else json.dumps(truth)
    return RevisionRow(number, now(), definition, stored_truth, "\n".join(model.names))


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
