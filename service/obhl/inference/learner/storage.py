"""The stored form of a learner: named parts, each a NumPy `.npz` archive without pickles.

A part holds arrays, and a JSON `header` with the format's version and the model's fingerprint.
Parts of another version or model are never converted: they are rebuilt from the batch log.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl.errors import StaleStateError
from obhl.inference.factors.played import (
    Played,
    Plays,
    gates_from_json,
    steps_from_json,
    steps_to_json,
)
from obhl.model import Model, Probe
from obhl.model.probe import INLINE, Shape

FORMAT = 4
STATE = "state"

Arrays = Mapping[str, NDArray[Any]]


def fingerprint(model: Model) -> str:
    """It covers all that the statistics and the fit depend on, the order of parameters too."""
    unfitted = {"name", "qubit_names", "lab", "goal", "simulator"}
    fitted = model.definition.model_dump(mode="json", exclude=unfitted)
    return _digest([fitted, model.names])


def part_name(kind: str, probe: Probe, time: float | None = None) -> str:
    when = time.label if isinstance(time, Played) else time
    return f"{kind}/{_digest([probe_to_json(probe), when])}"


def probe_to_json(probe: Probe) -> list[Any]:
    return [probe.preparation, dict(probe.controls), probe.sequence, probe.shape]


def probe_from_json(stored: list[Any]) -> Probe:
    preparation, controls, sequence, (drives, names, *gates) = stored
    shape = Shape(tuple(map(tuple, drives)), tuple(names), *map(gates_from_json, gates))
    return replace(Probe.of(preparation, controls), sequence=sequence, shape=shape)


def time_to_json(probe: Probe, time: float | None) -> dict[str, Any]:
    if not isinstance(time, Played):
        return {"time": time}
    return {
        "time": time.time,
        "steps": steps_to_json(time.steps if probe.sequence == INLINE else ()),
    }


def time_from_json(plays: Plays, probe: Probe, stored: Mapping[str, Any]) -> float | None:
    time: float | None = stored["time"]
    if probe.sequence == INLINE:
        return plays.inline(steps_from_json(stored["steps"]), time)
    return plays.at(probe, time) if probe.sequence else time


def pack(model_fingerprint: str, header: Mapping[str, Any], arrays: Arrays) -> bytes:
    text = json.dumps({"format": FORMAT, "model": model_fingerprint, **header})
    narrowed: dict[str, Any] = {name: _narrowed(array) for name, array in arrays.items()}
    buffer = io.BytesIO()
    np.savez(buffer, header=np.array(text.encode()), **narrowed)
    return buffer.getvalue()


def unpack(model_fingerprint: str, part: bytes) -> tuple[dict[str, Any], Arrays]:
    try:
        with np.load(io.BytesIO(part), allow_pickle=False) as archive:
            arrays = {name: _widened(archive[name]) for name in archive}
        header = json.loads(arrays.pop("header").item())
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise StaleStateError(f"a stored part cannot be read: {error}") from error
    if header.get("format") != FORMAT:
        raise StaleStateError(f"stored parts must have format {FORMAT}; got {header.get('format')}")
    if header.get("model") != model_fingerprint:
        raise StaleStateError("the stored parts belong to another revision of the definition")
    return header, arrays


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Sums are rewritten after every batch, and seldom need 64 bits."""
    if array.dtype != np.int64:
        return array
    largest = max(int(array.max(initial=0)), -int(array.min(initial=0)))
    return array.astype(np.min_scalar_type(-largest - 1))


def _widened(array: NDArray[Any]) -> NDArray[Any]:
    return array.astype(np.int64) if array.dtype.kind == "i" else array
