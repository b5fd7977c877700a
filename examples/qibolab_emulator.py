"""Close the loop with Qibolab's emulator of two coupled transmons.

Needs `pip install qibolab qutip`. The emulator solves three levels of each transmon in the
laboratory's frame, with the drive's carrier, so it takes seconds for each microsecond. On hardware,
use `qibolab.create_platform(NAME)` in the place of `emulated_platform()`.
"""

import argparse
import math
from typing import Any

import numpy as np

from obhl_client import Client, adapters
from obhl_client.optional import required
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement

qibolab = required("qibolab", "this example")
required("qutip", "Qibolab's emulator")
emulator = required("qibolab.instruments.emulator", "this example")

# In Hz and ns. The drives' frequencies are what the lab believes, and the qubits lie beside them.
DRIVES = {"A1": 1.6e9, "A2": 2.0e9}
FREQUENCIES = {"A1": 1.6e9 + 450e3, "A2": 2.0e9 - 300e3}
ANHARMONICITY, EXCHANGE = -300e6, 4e6
T1, T2 = 20_000, 15_000
PULSE, RABI = 40, 100e6


def truth() -> dict[str, float]:
    """In kHz, from the levels of the two transmons: 10 and 01, and 11 with 20 and 02."""
    (low, high), bond = FREQUENCIES.values(), math.sqrt(2) * EXCHANGE
    first, second = np.linalg.eigvalsh([[low, EXCHANGE], [EXCHANGE, high]])
    doubles = np.diag([2 * low + ANHARMONICITY, low + high, 2 * high + ANHARMONICITY])
    both = np.linalg.eigvalsh(doubles + bond * (np.eye(3, k=1) + np.eye(3, k=-1)))[1]
    shifts = first - DRIVES["A1"], second - DRIVES["A2"], both - first - second
    return {term: shift / 1e3 for term, shift in zip(("N0", "N1", "N0 N1"), shifts, strict=True)}


def emulated_platform() -> Any:
    """The emulator wants numbered channels, so the qubit A1 has those of 0, and A2 those of 1."""
    # This DRAG coefficient, in ns, cancels the phase that the third level adds during a pulse.
    envelope = qibolab.Drag(rel_sigma=0.25, beta=-1e9 / (4 * math.pi * ANHARMONICITY))
    amplitude = 1e9 / (2 * RABI * envelope.i(PULSE).sum())
    probe = qibolab.Pulse(duration=4, amplitude=0.1, envelope=qibolab.Rectangular())
    qubits, channels, configs, natives, transmons = {}, {}, {}, {}, {}
    for number, name in enumerate(DRIVES):
        qubit = qubits[name] = qibolab.Qubit.default(number, ["drive", "acquisition"])
        channels[qubit.drive] = qibolab.IqChannel()
        channels[qubit.acquisition] = qibolab.AcquisitionChannel()
        configs[qubit.drive] = emulator.DriveEmulatorConfig(
            frequency=DRIVES[name], rabi_frequency=RABI
        )
        configs[qubit.acquisition] = qibolab.AcquisitionConfig(delay=0, smearing=0)
        flip = qibolab.Pulse(duration=PULSE, amplitude=amplitude, envelope=envelope)
        natives[name] = {
            "RX": [(qubit.drive, flip)],
            "MZ": [(qubit.acquisition, qibolab.Readout.from_probe(probe))],
        }
        transmons[number] = {
            "frequency": FREQUENCIES[name],
            "anharmonicity": ANHARMONICITY,
            "t1": {(0, 1): T1},
            "t2": {(0, 1): T2},
        }
    configs["hamiltonian"] = emulator.HamiltonianConfig(
        transmon_levels=3, qubits=transmons, pairs={(0, 1): {"coupling": EXCHANGE}}
    )
    parameters = qibolab.Parameters(native_gates={"single_qubit": natives})
    parameters.configs.update(configs)
    controller = emulator.EmulatorController(address="", channels=channels)
    return qibolab.Platform("two-transmons", parameters, {"emulator": controller}, qubits)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    parser.add_argument("--seed", type=int, help="for the same shots every time")
    options = parser.parse_args()
    np.random.seed(options.seed)  # noqa: NPY002 - the emulator draws from NumPy's global generator

    platform = emulated_platform()
    definition = adapters.from_qibolab_platform(
        platform,
        "qibolab-emulator",
        edges=[("A1", "A2")],
        detuning={"mean": 0, "sd": 400},
        zz={"mean": 0, "sd": 300},
        t1=30,
        t2=20,
    )
    # Few and short measurements, for the emulator's sake. One qubit is in + at a time, as two
    # pulses at once disturb each other through the coupling, and the model's gates are perfect.
    states = {"first": "+0", "second": "0+", "beside-1": "+1"}
    definition["preparations"] = {n: {"kind": "quench", "state": s} for n, s in states.items()}
    definition["lab"] = {"times": [0.06, 0.32], "shots": 15_000, "cost": {"setting": 1500}}

    with Client(options.url) as client:
        experiment = client.create(definition)

        def measure(measurement: Measurement) -> Record:
            job = adapters.to_qibolab_job([measurement], experiment.definition(), platform)
            return job.records(platform.execute(job.sequences, nshots=job.shots))[0]

        platform.connect()
        try:
            estimate = experiment.run(measure, batches=2)
        finally:
            platform.disconnect()
    print(estimate)
    for term, value in truth().items():
        found = estimate[term]
        print(f"{term:>5}: truth {value:6.1f}, off by {(found.mean - value) / found.sd:+.1f} sd")


if __name__ == "__main__":
    main()
