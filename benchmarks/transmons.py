"""A few dissipative transmons and their batches, for the benchmarks of speed."""

from typing import Any

import numpy as np

from benchmarks.datasets import Dataset, cached
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

T1, T2 = 100.0, 80.0  # us
ROUNDS = 16
TIMES = np.geomspace(0.25, T2, 2 * ROUNDS + 2).round(2)


def definition(qubits: int, driven: bool) -> dict[str, Any]:
    """In rad/us: detunings and ZZ along a chain, and if `driven`, a drive and exchange too."""
    terms: dict[str, Any] = {f"Z{q}": {"mean": 1 + q / 4, "sd": 0.3} for q in range(qubits)}
    terms |= {f"Z{q} Z{q + 1}": {"mean": 0.1, "sd": 0.05} for q in range(qubits - 1)}
    if driven:
        terms |= {f"X{q}": {"mean": 0.8, "sd": 0.1} for q in range(qubits)}
        pairs = (f"{p}{q} {p}{q + 1}" for q in range(qubits - 1) for p in "XY")
        terms |= {pair: {"mean": 0.3, "sd": 0.05} for pair in pairs}
    rates = {"decay": 1 / T1, "dephasing": 1 / T2 - 0.5 / T1}
    states = {own[:qubits] for own in ("+1+0+", "1+0+1", "+0+1+")}
    return {
        "name": f"{'driven' if driven else 'idle'}-{qubits}",
        "qubits": qubits,
        "hamiltonian": {"terms": terms},
        "dissipation": {name: {"mean": rate, "sd": rate / 4} for name, rate in rates.items()},
        "preparations": {
            f"s{i}": {"kind": "quench", "state": state} for i, state in enumerate(sorted(states))
        },
        "lab": {"times": TIMES.tolist(), "shots": 1000},
    }


@cached
def transmons(qubits: int, driven: bool, seed: int = 0) -> Dataset:
    """Each batch has 1,000 shots in ten settings at four times, which grow up to T2."""
    own, rng = definition(qubits, driven), np.random.default_rng(seed)
    device, names = Device(Model(own | {"simulator": {"seed": seed}})), list(own["preparations"])
    batches = []
    for number in range(ROUNDS):
        asked = [
            Measurement(
                preparation=names[(number + i) % len(names)],
                time=float(TIMES[2 * number + i % 4]),
                bases="".join(rng.choice(list("XYZ"), qubits)),
                shots=100,
            )
            for i in range(10)
        ]
        batches.append(Batch(id=f"b{number}", records=device.measure(asked, rng)))
    return Dataset(own, device.truth, batches)
