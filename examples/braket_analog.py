"""Close the loop with Braket's analog simulator. Needs `pip install amazon-braket-sdk`.

Three atoms at uneven distances, the first of them under a local detuning. The simulated lasers and
interaction all differ from their nominal values, and some shots start with an atom missing.
"""

import argparse
from typing import Any

import numpy as np

from obhl_client import Client, adapters
from obhl_client.optional import required

ahs = required("braket.ahs", "this example", "amazon-braket-sdk")
devices = required("braket.devices", "this example", "amazon-braket-sdk")

SITES = [(0, 0), (9e-6, 0), (19.5e-6, 0)]  # m
PATTERN = [1, 0, 0]
TRUTH = {"gain": 0.96, "offset": 0.7, "C6": 4.7e6, "local_gain": 1.08}
VACANCY = 0.02  # the chance that a site is not loaded
TIME_STEP = 5e-9  # s, of the simulator


def miscalibrated(program: Any) -> Any:
    written = program.to_ir()

    def distort(field: Any, gain: float, offset: float = 0.0) -> None:
        series = field.time_series
        series.values = [gain * float(value) + offset for value in series.values]

    (drive,) = written.hamiltonian.drivingFields
    distort(drive.amplitude, TRUTH["gain"])
    distort(drive.detuning, 1, TRUTH["offset"] * 1e6)
    for local in written.hamiltonian.localDetuning:
        distort(local.magnitude, TRUTH["local_gain"])
    return ahs.AnalogHamiltonianSimulation.from_ir(written)


def simulate(program: Any, shots: int) -> Any:
    """This stands for `device.run(program, shots=shots).result()`."""
    duration = float(program.hamiltonian.terms[0].amplitude.time_series.times()[-1])
    task = devices.LocalSimulator("braket_ahs").run(
        miscalibrated(program),
        shots=shots,
        steps=round(duration / TIME_STEP) + 1,
        rydberg_interaction_coef=TRUTH["C6"] * 1e-30,  # rad/s x m^6
    )
    result = task.result()
    for shot in result.measurements:
        empty = np.random.random(len(SITES)) < VACANCY  # noqa: NPY002
        shot.pre_sequence[empty] = shot.post_sequence[empty] = 0
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    parser.add_argument("--seed", type=int, help="for the same shots every time")
    options = parser.parse_args()
    np.random.seed(options.seed)  # noqa: NPY002 (the simulator draws from the global generator)

    register = ahs.AtomArrangement()
    for site in SITES:
        register.add(site)
    atoms = adapters.BraketArray(register, pattern=PATTERN)
    lab = {"times": [0.1, 0.25, 0.55, 0.9], "cost": {"setting": 400}}
    with Client(options.url) as client:
        experiment = client.create(atoms.definition("braket-analog", lab=lab))
        definition = experiment.definition()
        estimate = experiment.run(
            lambda measurement: atoms.measure(measurement, definition, simulate),
            batches=3,
            batch_shots=2500,
        )
    print(estimate)
    print(f"Dropped {atoms.dropped['not_loaded']} shots that were not fully loaded.")
    for name, truth in TRUTH.items():
        found = estimate[name]
        print(f"{name:>10}: truth {truth:9.4g}, off by {(found.mean - truth) / found.sd:+.1f} sd")


if __name__ == "__main__":
    main()
