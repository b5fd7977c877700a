"""Calibrate the drive, detuning and interaction of Rydberg atoms on QuEra's Aquila.

The counts are from QuEraComputing/bloqade-analog-examples. PATH holds ramsey.json (one atom) and
pair.json (two atoms, 8.5 um apart). Each is a batch whose records carry their own ramps of the
controls omega and delta. Expect the warning model_misfit: the drive and the detuning change from
shot to shot. With --noise the model has the larger of the two, and misfits far less.
"""

import argparse
import json
from pathlib import Path

from obhl_client import Client
from obhl_client.models import rydberg_atoms

POSITIONS = {"ramsey": [(0, 0)], "pair": [(0, 0), (8.5, 0)]}  # um
NOISE = {"ramsey": ("offset", 0.3), "pair": ("gain", 0.03)}  # what fluctuates, and about how much
C6 = 5.42e6  # rad/us x um^6


def definition(name: str) -> dict:
    atoms = rydberg_atoms(
        f"rydberg-{name}",
        POSITIONS[name],
        c6={"mean": C6, "sd": C6 / 4},  # 4% in the distance is a quarter of the interaction
        gain={"mean": 1, "sd": 0.03},
        offset={"mean": 0, "sd": 1},
    )
    # The counts are pooled over copies all across the array, so all atoms share their errors.
    atoms["parameters"] |= {"loss": {"mean": 0.01, "sd": 0.01}, "miss": {"mean": 0.05, "sd": 0.03}}
    errors = {"p1_given_0": "loss", "p0_given_1": "miss"}
    return atoms | {"readout": dict.fromkeys(range(atoms["qubits"]), errors)}


def with_noise(name: str) -> dict:
    noisy, size = NOISE[name]
    spread = {"shape": "gaussian", "size": {"mean": size, "sd": size}}
    return definition(name) | {"name": f"rydberg-{name}-noise", "fluctuations": {noisy: spread}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, metavar="PATH")
    parser.add_argument("--noise", action="store_true", help="learn a spread from shot to shot too")
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    options = parser.parse_args()

    with Client(options.url) as client:
        for name in POSITIONS:
            experiment = client.create((with_noise if options.noise else definition)(name))
            batch = json.loads((options.path / f"{name}.json").read_text(encoding="utf-8"))
            experiment.post(batch, id=name)
            print(experiment.estimate(), end="\n\n")
    print("Counts: QuEra Computing, bloqade-analog-examples.")


if __name__ == "__main__":
    main()
