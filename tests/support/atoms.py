"""What the tests of the two stacks for Rydberg atoms share."""

import numpy as np

from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.recommendation import Measurement

SHOTS = 10**10  # the simulator's counts are then chances, to 1e-5


def asked(steps=None, *, atoms=2, **fields):
    defaults = {"preparation": "ground", "sequence": steps, "bases": "Z" * atoms, "shots": 100}
    return Measurement.model_validate(defaults | fields)


def turn(angle, atoms=2):
    return {"gates": [["rz", atom, angle] for atom in range(atoms)]}


def chances(counts, atoms):
    """By outcome, with atom 0 as the highest bit."""
    shares = np.array([counts.get(f"{i:0{atoms}b}", 0) for i in range(2**atoms)], dtype=float)
    return shares / shares.sum()


def simulated(definition, played):
    """OBHL's own chances at the prior means, for a record or a measurement."""
    fields = played.model_dump(exclude={"counts"}, exclude_none=True) | {"shots": SHOTS}
    truth = {
        name: prior["mean"] if isinstance(prior, dict) else prior
        for name, prior in definition["parameters"].items()
    }
    device = Device(Model(definition | {"simulator": {"truth": truth}}))
    (record,) = device.measure([Measurement.model_validate(fields)], np.random.default_rng(0))
    return chances(record.counts, definition["qubits"])
