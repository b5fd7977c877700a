"""A tracker's pieces as the headers and arrays of stored parts."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from obhl.inference.factors.workspace import Workspace
from obhl.inference.learner.pool import from_stored, key_to_json
from obhl.inference.learner.storage import Arrays
from obhl.inference.learner.tracking.present import Stretch

T = TypeVar("T")
Part = tuple[dict[str, Any], dict[str, Any]]


def flattened(record: Any, prefix: str = "") -> Part:
    """A dataclass of arrays, plain JSON values and others of its kind."""
    header, arrays = dict[str, Any](), dict[str, Any]()
    for field in fields(record):
        name, value = prefix + field.name, getattr(record, field.name)
        if is_dataclass(value):
            inner = flattened(value, f"{name}.")
            header, arrays = header | inner[0], arrays | inner[1]
        else:
            (arrays if isinstance(value, np.ndarray) else header)[name] = value
    return header, arrays


def restored(kind: type[T], header: Mapping[str, Any], arrays: Arrays, prefix: str = "") -> T:
    values, known = {}, {**header, **arrays}
    for field in fields(kind):  # type: ignore[arg-type]
        name, own = prefix + field.name, field.type
        is_nested = isinstance(own, type) and is_dataclass(own)
        values[field.name] = restored(own, header, arrays, f"{name}.") if is_nested else known[name]  # type: ignore[arg-type]
    return kind(**values)


def of_stretch(stretch: Stretch) -> Part:
    """Each kind of array is stored once for all keys, as an archive's entries are slow."""
    by_key = [own.to_arrays() for own in stretch.pooled.values()]
    names = sorted({name for own in by_key for name in own})
    header = {
        "span": [stretch.first, stretch.last],
        "moments": stretch.moments,
        "keys": list(map(key_to_json, stretch.pooled)),
        "shapes": [{name: array.shape for name, array in own.items()} for own in by_key],
    }
    return header, {
        n: np.concatenate([own[n].ravel() for own in by_key if n in own]) for n in names
    }


def to_stretch(workspace: Workspace, header: Mapping[str, Any], arrays: Arrays) -> Stretch:
    pooled, rest = [], dict(arrays)
    for key, shapes in zip(header["keys"], header["shapes"], strict=True):
        own = {}
        for name, shape in shapes.items():
            first, rest[name] = np.split(rest[name], [int(np.prod(shape))])
            own[name] = first.reshape(shape)
        pooled.append(from_stored(workspace, key, own))
    first, last = header["span"]
    return Stretch(first, last, dict(pooled), header["moments"])
