"""One qubit's counts from closed forms, for tests that must not lean on the simulator."""

import numpy as np

from obhl.inference import Learner


def qubit(terms, states=("+",), **more):
    """Each preparation is named "s" and its number."""
    quenches = {f"s{k}": {"kind": "quench", "state": s} for k, s in enumerate(states)}
    hamiltonian = {"terms": {term: {"mean": m, "sd": sd} for term, (m, sd) in terms.items()}}
    return {"name": "q", "qubits": 1, "hamiltonian": hamiltonian, "preparations": quenches} | more


def record(rng, mean, shots, time, basis, preparation="s0", **more):
    zeros = int(rng.binomial(shots, (1 + mean) / 2))
    counts = {"0": zeros, "1": shots - zeros}
    what = {"preparation": preparation, "time": float(time), "bases": basis, "counts": counts}
    return what | more


def ramsey(rng, h, times, shots, bases="XY", envelope=lambda time: 1.0):
    """From +, under h Z."""
    fringes = {"X": np.cos, "Y": np.sin}
    return [
        record(rng, envelope(t) * fringes[basis](2 * h * t), shots, t, basis)
        for t in times
        for basis in bases
    ]


def fitted(definition, records):
    learner = Learner(definition)
    learner.add({"records": records})
    return learner.fit()


def warnings_of(fit):
    return {warning.code: warning for warning in fit.findings.warnings}
