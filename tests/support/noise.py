"""Fields for the two-qubit experiment: all kinds of noise, and noise that the model lacks."""

import math

import numpy as np

NOISE = {
    "hamiltonian": {"sd": 0.1, "terms": {"Z7": 0.9, "Z3": 0.5, "Z3 Z7": 0.1}},
    "preparations": {"plus": {"kind": "quench", "state": "+0", "state_sd": 0.02}},
    "dissipation": {
        "decay": 0.1,
        "excitation": {"3": {"mean": 0.02, "sd": 0.01}},
        "jumps": {
            "common": {
                "operator": {"Z7": 0.5, "Z3": [0.0, 0.5]},
                "rate": {"mean": 0.05, "sd": 0.02},
            }
        },
    },
    "fluctuations": {"Z7": {"shape": "gaussian", "size": {"mean": 0.2, "sd": 0.1}}},
}

SPREAD = 0.15
RAMSEY = {
    "qubits": [7],
    "hamiltonian": {"sd": 0.05, "terms": {"Z7": 1.0}},
    "preparations": {"plus": {"kind": "quench", "state": "+"}},
    "sequences": {
        "echo": [{"duration": "time / 2"}, {"gates": [["x", 7]]}, {"duration": "time / 2"}]
    },
}


def ramsey_records(shots=2000):
    """For `RAMSEY`, but `Z7` has the Gaussian sd `SPREAD` from shot to shot. Echoes undo that."""
    rng, records = np.random.default_rng(0), []
    for time in np.linspace(0.3, 6, 12).tolist():
        contrast = math.exp(-2 * (SPREAD * time) ** 2)
        for more, mean in (
            ({"bases": "X", "sequence": "echo"}, 1.0),
            ({"bases": "X"}, contrast * math.cos(2 * time)),
            ({"bases": "Y"}, contrast * math.sin(2 * time)),
        ):
            zeros = int(rng.binomial(shots, (1 + mean) / 2))
            counts = {"0": zeros, "1": shots - zeros}
            records.append({"preparation": "plus", "time": time, "counts": counts} | more)
    return records
