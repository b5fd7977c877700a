"""Ions with an XX and a YY coupling of their own on every pair, and fields."""

import itertools

import numpy as np

from benchmarks.datasets import Dataset, cached
from obhl.model import Model
from obhl.pauli.covering import random_bases
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

BLOCK = 10


def definition(qubits: int, states: int = 3) -> dict:
    """Couplings fall off with distance within each block of ten, and may be there between them."""
    rng, terms = (
        np.random.default_rng(0),
        {f"Z{q}": {"mean": 0.5, "sd": 0.2} for q in range(qubits)},
    )
    for (a, b), p in itertools.product(itertools.combinations(range(qubits), 2), "XY"):
        mean = 0.5 / (b - a) ** 1.2 * (a // BLOCK == b // BLOCK)
        terms[f"{p}{a} {p}{b}"] = {"mean": mean, "sd": 0.1}
    starts = ("".join(rng.choice(list("01+-rl"), qubits)) for _ in range(states))
    return {
        "name": f"ions-{qubits}",
        "qubits": qubits,
        "hamiltonian": {"terms": terms},
        "preparations": {f"s{i}": {"kind": "quench", "state": s} for i, s in enumerate(starts)},
    }


@cached
def ion_chain(qubits: int, seed: int = 0) -> Dataset:
    """The blocks are truly apart, so that they can be simulated, which the model is not told.

    Each state has 500 random settings of 100 shots, at each of four times.
    """
    own, rng = definition(qubits), np.random.default_rng(seed)
    terms = own["hamiltonian"]["terms"]
    zeros = {name: 0.0 for name in terms if not terms[name]["mean"]}
    device = Device(Model(own | {"simulator": {"seed": seed, "truth": zeros}}))
    batches = []
    for name, time in itertools.product(own["preparations"], (0, 0.15, 0.3, 0.45)):
        asked = [
            Measurement(preparation=name, time=time, bases=bases, shots=100)
            for bases in random_bases(qubits, 500, rng)
        ]
        batches.append(Batch(id=f"b{len(batches)}", records=device.measure(asked, rng)))
    return Dataset(own, device.truth, batches)
