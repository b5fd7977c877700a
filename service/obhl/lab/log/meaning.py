"""Definitions and batches reduced to what they mean, so that two spellings compare equal."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from obhl.model import Model, Probe
from obhl_client.schemas.batch import Batch, Record


def of_definition(model: Model) -> dict[str, Any]:
    definition = model.definition
    priors = zip(model.prior.mean.tolist(), model.prior.sd.tolist(), strict=True)
    goal = definition.goal and (definition.goal.sd, {model.names[i] for i in model.goal})
    return {
        "qubits": definition.labels,
        "qubit_names": definition.qubit_names,
        "units": definition.units.model_dump(exclude_none=True) if definition.units else {},
        "priors": dict(zip(model.names, priors, strict=True)),
        "expressions": {p.name: p.expression for p in model.parameters if p.expression},
        "correlations": _correlations(model),
        "preparations": {name: p.model_dump() for name, p in definition.preparations.items()},
        "sequences": model.sequences,
        "jumps": {name: dict(parts) for name, parts in model.jumps.items()},
        "fluctuations": {own.name: own.shape for own in model.fluctuations},
        "drift": {name: own.seconds for name, own in definition.drift.items()},
        "readout": model.readout.tolist(),
        "lab": _of_lab(model),
        "goal": goal,
        "since": definition.since,
        "simulator": definition.simulator and definition.simulator.model_dump(),
    }


def of_batch(batch: Batch, labels: Sequence[int]) -> dict[str, Any]:
    return {
        "recommendation": batch.recommendation,
        "measured_at": batch.measured_at,
        "readout": {label: readout.model_dump() for label, readout in batch.readout.items()},
        "records": sorted(_of_record(record, labels) for record in batch.records),
    }


def _correlations(model: Model) -> tuple[list[str], bytes]:
    names = [model.names[i] for i in model.prior.correlated]
    order = sorted(range(len(names)), key=names.__getitem__)
    return sorted(names), (model.prior.correlation[order][:, order] + 0.0).tobytes()


def _of_lab(model: Model) -> dict[str, Any]:
    lab = model.definition.lab
    settings = lab.allowed_settings(model.definition.controls)
    return lab.model_dump() | {
        "settings": {_switched_on(setting) for setting in settings},
        "max_region": min(lab.max_region or model.size, model.size),
        "times": lab.times and set(lab.times),
        "sequences": set(lab.sequences),
    }


def _of_record(record: Record, labels: Sequence[int]) -> str:
    fields = record.model_dump() | {
        "controls": _switched_on(record.controls),
        "time": None if record.time is None else record.time + 0.0,
        "qubits": None if record.qubits == list(labels) else record.qubits,
        "counts": {outcome: n for outcome, n in (record.counts or {}).items() if n},
    }
    return json.dumps(fields, sort_keys=True)


def _switched_on(controls: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
    return Probe.of("", controls).controls
