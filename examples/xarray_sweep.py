"""Close the loop through xarray datasets of single shots. Needs `pip install xarray`.

`acquire` stands in for QCoDeS or Quantify. It sweeps a delay on two coupled idle qubits, and gives
a variable of thresholded shots for each. Its first sweep is interrupted, which leaves NaN.
"""

import argparse
import itertools
from typing import Any

import numpy as np

from obhl_client import Client, adapters
from obhl_client.models import idle_transmons
from obhl_client.optional import required

xarray = required("xarray", "this example")

TRUTH = {"N0": 42.0, "N1": -17.0, "N0 N1": 58.0}  # kHz
T2 = 40e-6  # s
UP, DOWN = 0.01, 0.04  # the chances of reading 1 from state 0, and 0 from state 1

DEFINITION = idle_transmons(
    "xarray-sweep", [(0, 1)], detuning={"mean": 0, "sd": 40}, zz={"mean": 30, "sd": 30}, t2=60
) | {
    "qubit_names": {0: "left", 1: "right"},
    "readout": {qubit: {"p1_given_0": UP, "p0_given_1": DOWN} for qubit in (0, 1)},
    "goal": {"sd": 0.25},
}

KETS = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "-": [1, -1], "r": [1, 1j], "l": [1, -1j]}
EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}
LEVELS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


def ket(state: Any) -> np.ndarray:
    product = np.kron(*(KETS[symbol] for symbol in state))
    return product / np.linalg.norm(product)


def chances(state: str, bases: str, delay: float) -> np.ndarray:
    """Each entry of the density matrix turns at its levels' distance, and fades with T2."""
    hertz = 1e3 * (LEVELS @ [TRUTH["N0"], TRUTH["N1"]] + LEVELS.prod(axis=1) * TRUTH["N0 N1"])
    turned = ket(state) * np.exp(-2j * np.pi * hertz * delay)
    differing = (LEVELS[:, None] != LEVELS).sum(axis=2)
    density = np.outer(turned, turned.conj()) * np.exp(-differing * delay / T2)
    outcomes = map(ket, itertools.product(*(EIGENSTATES[basis] for basis in bases)))
    return np.array([np.vdot(own, density @ own).real for own in outcomes]).clip(0)


def acquire(state: str, bases: str, delays: list[float], shots: int, rng: Any) -> Any:
    drawn = [rng.choice(4, shots, p=chances(state, bases, delay)) for delay in delays]
    levels = LEVELS[np.transpose(drawn)]
    bits = (rng.random(levels.shape) < np.where(levels, 1 - DOWN, UP)).astype(float)
    dimensions = ("repetition", "acq_index")
    return xarray.Dataset(
        {"left": (dimensions, bits[..., 0]), "right": (dimensions, bits[..., 1])},
        coords={"delay": ("acq_index", delays, {"units": "s"})},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    parser.add_argument("--seed", type=int, help="for the same shots every time")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)

    with Client(options.url) as client:
        experiment = client.create(DEFINITION)

        def read(dataset: Any, preparation: str, bases: str) -> adapters.Sweep:
            return adapters.from_xarray(
                dataset,
                DEFINITION,
                shots="repetition",
                qubits=["left", "right"],
                coordinates={"time": "delay"},
                fixed={"preparation": preparation, "bases": bases},
                drop_missing=True,
            )

        ramsey = acquire("++", "YX", [1e-6, 2e-6, 4e-6, 7e-6], 300, rng)
        records, dropped = read(ramsey.where(ramsey.repetition < 250), "plus", "YX")
        print(f"The interrupted sweep lost {dropped} shots.")
        experiment.post(records)

        for _ in range(10):
            if not (recommendation := experiment.recommend()).measurements:
                break
            preparations, records = experiment.definition().preparations, []
            for asked in recommendation.measurements:
                state = preparations[asked.preparation].state
                dataset = acquire(state, asked.bases, [1e-6 * asked.time], asked.shots, rng)
                records += read(dataset, asked.preparation, asked.bases).records
            experiment.post(records, recommendation=recommendation)
        estimate = experiment.estimate()
    print(estimate)
    for term, truth in TRUTH.items():
        found = estimate[term]
        print(f"{term:>5}: truth {truth:5.1f}, off by {(found.mean - truth) / found.sd:+.1f} sd")


if __name__ == "__main__":
    main()
