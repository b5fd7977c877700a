"""The bodies that the OpenAPI page offers. Run from the top of the page down, they all succeed."""

import json
from typing import Any

DEFINITION: dict[str, Any] = {
    "name": "example",
    "qubits": 2,
    "units": {"frequency": "MHz", "time": "us"},
    "hamiltonian": {"sd": 0.1, "terms": {"X0": 1.0, "X1": 0.7, "Z0 Z1": 0.2}},
    "preparations": {"zeros": {"kind": "quench", "state": "00"}},
    "lab": {"times": [0.1, 0.2, 0.4], "shots": 1000},
    "simulator": {"seed": 1, "truth": {"X0": 1.05, "X1": 0.68, "Z0 Z1": 0.25}},
}
SELECTION = {"parameters": ["X0", "Z0 Z1"], "fresh": True}
PREDICTIONS = {
    "observables": [{"preparation": "zeros", "time": 0.3, "observable": "Z0 Z1"}],
    "with_readout": False,
}
PATCH = {"goal": {"sd": 0.005}}
BATCH = {
    "id": "first",
    "records": [
        {
            "preparation": "zeros",
            "time": 0.1,
            "bases": "ZZ",
            "counts": {"00": 52, "01": 11, "10": 31, "11": 6},
        }
    ],
}
RECOMMENDATION = {"worker": "fridge-1", "shots": 1000}
MEASURE = {"measurements": [{"preparation": "zeros", "time": 0.2, "bases": "ZY", "shots": 100}]}
RUN = {"batches": 5}

_WHEN = "2026-01-05T10:00:00Z"
_HEADER = {"format": "obhl-export", "version": 1, "created_at": _WHEN}
EXPORT = "".join(
    json.dumps(line) + "\n"
    for line in (
        {**_HEADER, "revisions": 1, "batches": 1, "recommendations": 0},
        {"created_at": _WHEN, "definition": DEFINITION},
        {"id": "first", "received_at": _WHEN, "retracted": False, "batch": BATCH},
    )
)
