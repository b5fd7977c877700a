"""Learn three idle qubits of a Qiskit backend. Needs `pip install qiskit-aer qiskit-ibm-runtime`.

The device is a fake backend, which Aer simulates from a stored calibration. That simulation has no
detuning and no ZZ, and makes the two readout errors equal, so `Device` adds them. On hardware,
`backend` comes from `QiskitRuntimeService`, and `SamplerV2(backend)` takes the device's place.
"""

import argparse
import itertools
import math
import sys
from pathlib import Path
from typing import Any

if Path(sys.path[0], "qiskit_aer.py").exists():  # that example would hide the package of its name
    sys.path.pop(0)

import numpy as np

from obhl_client import Client, adapters
from obhl_client.optional import required
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement

qiskit = required("qiskit", "this example")
aer = required("qiskit_aer", "this example", "qiskit-aer")
fakes = required("qiskit_ibm_runtime.fake_provider", "this example", "qiskit-ibm-runtime")

# Today's device, which has moved since its calibration. In kHz and us.
DETUNINGS = {2: 21.0, 3: -34.0, 4: 12.0}
ZZ = {(2, 3): -66.0, (3, 4): -31.0}
LIFETIMES = {2: (70, 35), 3: (90, 35), 4: (80, 65)}  # T1 and T2
READOUT = {2: (0.04, 0.16), 3: (0.012, 0.03), 4: (0.005, 0.045)}  # 1 from state 0, and 0 from 1
TRUTH = {f"N{q}": f for q, f in DETUNINGS.items()} | {f"N{a} N{b}": f for (a, b), f in ZZ.items()}
SLICE = 2.0  # us: the phases and the decay take turns, which must be short beside 1 / ZZ


class Device:
    """It runs circuits as a sampler does, and knows nothing but their instructions."""

    def __init__(self, seed: int | None) -> None:
        self.backend, self.rng = fakes.FakeManilaV2(), np.random.default_rng(seed)
        today = self.backend.target.qubit_properties
        for qubit, (t1, t2) in LIFETIMES.items():
            today[qubit] = qiskit.providers.QubitProperties(t1=1e-6 * t1, t2=1e-6 * t2)
        self.backend.target.qubit_properties = today
        noise = aer.noise.NoiseModel.from_backend(self.backend, readout_error=False)
        for qubit, (up, down) in READOUT.items():
            noise.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
        self.simulator = aer.AerSimulator(noise_model=noise, method="density_matrix")

    def run(self, circuits: list[Any], shots: int) -> Any:
        options = {"seed_simulator": int(self.rng.integers(2**31))}
        sampler = qiskit.primitives.BackendSamplerV2(backend=self.simulator, options=options)
        return sampler.run([self.with_phases(own) for own in circuits], shots=shots)

    def with_phases(self, circuit: Any) -> Any:
        """The same gates, each at the centre of its pulse, with the phases gained between them."""
        target, now, events = self.backend.target, dict.fromkeys(DETUNINGS, 0), []
        for step in circuit.data:
            if step.name == "barrier":
                continue
            qubit = circuit.find_bit(step.qubits[0]).index
            if step.name == "delay":
                now[qubit] += step.operation.duration
                events.append((now[qubit], qubit, None))
                continue
            length = 0 if step.name == "measure" else target[step.name][qubit,].duration / target.dt
            events.append((now[qubit] + round(length / 2), qubit, step))
            now[qubit] += round(length)
        timed = circuit.copy_empty_like()
        events.sort(key=lambda event: event[0])
        for (before, _, _), (moment, _, step) in itertools.pairwise([(0, 0, None), *events]):
            self.wait(timed, moment - before)
            if step is not None:
                timed.append(step)
        return timed

    def wait(self, circuit: Any, samples: int) -> None:
        duration = 1e6 * samples * self.backend.target.dt
        slices = math.ceil(duration / SLICE)
        for k in range(slices + bool(slices)):
            angle = -2e-3 * math.pi * duration / slices / (2 if k in (0, slices) else 1)
            for qubit, detuning in DETUNINGS.items():
                circuit.p(angle * detuning, qubit)
            for pair, shift in ZZ.items():
                circuit.cp(angle * shift, *pair)
            if k < slices:
                circuit.delay(round(samples / slices), list(DETUNINGS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    parser.add_argument("--seed", type=int, help="for the same shots every time")
    options = parser.parse_args()
    backend, sampler = fakes.FakeManilaV2(), Device(options.seed)

    definition = adapters.from_qiskit_backend(backend, "qiskit-backend", qubits=[2, 3, 4])
    flips = {"gates": [["x", qubit] for qubit in definition["qubits"]]}
    definition["sequences"] = {"echo": [{"duration": "time / 2"}, flips, {"duration": "time / 2"}]}
    definition["lab"] |= {"sequences": [None, "echo"], "shots": 10_000, "cost": {"setting": 300}}
    definition["lab"]["times"] = [1, 3, 8, 17, 30]

    with Client(options.url) as client:
        experiment = client.create(definition)

        def measure(measurements: list[Measurement]) -> list[Record]:
            job = adapters.to_qiskit_job(measurements, experiment.definition(), backend)
            return job.records(sampler.run(job.circuits, shots=job.shots).result())

        print(experiment.check_wiring(measure, together=True))
        echoes = [  # the lab's own choice: the detunings cancel in these, and ZZ does not
            Measurement(preparation="plus", sequence="echo", time=time, bases=bases, shots=1000)
            for time in (3, 8)
            for bases in ("XZX", "YZY", "ZXZ", "ZYZ")
        ]
        experiment.post(measure(echoes))
        estimate = experiment.run(measure, together=True, batches=2)
    print(estimate)
    for term, truth in TRUTH.items():
        found = estimate[term]
        print(f"{term:>5}: truth {truth:5.1f}, off by {(found.mean - truth) / found.sd:+.1f} sd")


if __name__ == "__main__":
    main()
