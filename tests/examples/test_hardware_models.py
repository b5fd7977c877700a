"""At the published values, the examples' definitions explain the counts that they read."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from obhl.counts.records import read_batch
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def shares_of_ones(model, records):
    shots = read_batch(model, Batch(records=records))
    return np.array([own.counts @ own.outcomes() / own.total for own in shots])


def rms_miss(definition, truth, records):
    """Of each qubit's share of ones, between the records and a simulated device."""
    model = Model(definition | {"simulator": {"truth": truth}})
    settings = ({key: r[key] for key in r if key != "counts"} for r in records)
    asked = [Measurement(**setting, shots=10**5) for setting in settings]
    simulated = Device(model).measure(asked, np.random.default_rng(0))
    misses = shares_of_ones(model, records) - shares_of_ones(model, simulated)
    return float(np.sqrt(np.mean(misses**2)))


@pytest.mark.slow
def test_ions(shared):
    example, folder = runpy.run_path(EXAMPLES / "ions.py"), shared / "hardware" / "ions"
    records = list(example["records"](folder / "shots.npz"))
    definition = example["definition"](power_law=False)
    model = Model(definition)
    assert sum(own.total for own in read_batch(model, Batch(records=records))) == 6 * 250 * 150
    calm = {name: 0.0 for name in model.names if name.startswith(("Z", "p"))}
    couplings = example["published"](folder / "reference.csv")
    misses = [
        rms_miss(
            definition,
            calm | {f"J_{a}_{b}": k * j for (a, b), j in couplings.items()},
            records[::10],
        )
        for k in (1, 0.7)
    ]
    # The shots alone miss by 0.04, and the ions' fields and readout errors are not published.
    assert misses[0] < 0.6 * misses[1]


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("ramsey", {"gain": 1.02, "offset": 0.374}),
        ("pair", {"gain": 1.07, "offset": 1.4, "C6": 0.83 * 5.42e6}),
    ],
)
def test_rydberg(shared, name, truth):
    definition = runpy.run_path(EXAMPLES / "rydberg.py")["definition"](name)
    batch = json.loads((shared / "hardware" / "rydberg" / f"{name}.json").read_text())
    truth = truth | {"loss": 0.008, "miss": 0.049}
    wrong = truth | {"gain": 1.0, "offset": -truth["offset"]}
    published, other = (rms_miss(definition, own, batch["records"]) for own in (truth, wrong))
    assert published < other / 2
