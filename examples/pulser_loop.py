"""Close the loop with Pulser's emulator as the device. Needs `pip install pulser`.

Two atoms on Pulser's AnalogDevice, whose modulator smooths every pulse. The emulated ones decay,
dephase and are misread. Their laser is too strong and off resonance, and they are 2% too close.
"""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

from obhl_client import Client, adapters
from obhl_client.optional import required

pulser = required("pulser", "this example")
emulation = required("pulser_simulation", "this example", "pulser")

DEVICE = pulser.AnalogDevice
SPACING, TRUE_SPACING = 7.0, 6.86  # um
TRUTH = {
    "gain": 1.04,
    "offset": -0.6,
    "C6": DEVICE.interaction_coeff * (SPACING / TRUE_SPACING) ** 6,
    "decay": 0.22,
    "dephasing": 0.3,
    "p1_given_0": 0.045,
    "p0_given_1": 0.09,
}
PRIORS = {
    "decay": {"mean": 0.05, "sd": 0.15},
    "dephasing": {"mean": 0.1, "sd": 0.15},
    "p1_given_0": {"mean": 0.02, "sd": 0.02},
    "p0_given_1": {"mean": 0.05, "sd": 0.04},
}


def pair(spacing: float) -> Any:
    return pulser.Register({"left": (-spacing / 2, 0), "right": (spacing / 2, 0)})


def emulate(sequence: Any, shots: int) -> Any:
    """This stands for the lab's own backend."""
    duration = sequence.get_duration(include_fall_time=True)
    output = pulser.sampler.sample(sequence, modulation=True, extended_duration=duration)
    (laser,) = output.samples_list
    laser = replace(laser, amp=laser.amp * TRUTH["gain"], det=laser.det + TRUTH["offset"])
    noise = pulser.NoiseModel(
        relaxation_rate=TRUTH["decay"],
        dephasing_rate=TRUTH["dephasing"],
        p_false_pos=TRUTH["p1_given_0"],
        p_false_neg=TRUTH["p0_given_1"],
    )
    bitstrings = pulser.backend.BitStrings(num_shots=shots)
    config = emulation.QutipConfig(observables=[bitstrings], noise_model=noise)
    return emulation.QutipBackendV2.run_from_sequence_samples(
        replace(output, samples_list=[laser]), pair(TRUE_SPACING), DEVICE, config=config
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    parser.add_argument("--seed", type=int, help="for the same shots every time")
    options = parser.parse_args()
    np.random.seed(options.seed)  # noqa: NPY002 (the emulator draws from the global generator)

    atoms = adapters.PulserArray(pair(SPACING), DEVICE)
    draft = atoms.definition("pulser-loop", **PRIORS, lab={"cost": {"setting": 1500}})
    with Client(options.url) as client:
        experiment = client.create(draft)
        definition = experiment.definition()
        estimate = experiment.run(
            lambda measurement: atoms.measure(measurement, definition, emulate),
            batches=4,
            batch_shots=10_000,
        )
    print(estimate)
    for name, truth in TRUTH.items():
        found = estimate[name]
        print(f"{name:>10}: truth {truth:9.4g}, off by {(found.mean - truth) / found.sd:+.1f} sd")


if __name__ == "__main__":
    main()
