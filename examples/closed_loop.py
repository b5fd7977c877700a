"""A complete acquisition loop against a simulated device. Start `obhl serve` first."""

import argparse

from obhl_client import Client

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")

definition = {
    "name": "closed-loop",
    "qubits": 3,
    "hamiltonian": {"family": {"graph": "chain", "weight": 2}, "sd": 0.3},
    "preparations": {
        "a": {"kind": "quench", "state": "0+r"},
        "b": {"kind": "quench", "state": "+r0"},
        "c": {"kind": "quench", "state": "r1-"},
    },
    "goal": {"sd": 0.01},
    "simulator": {"seed": 1},
}

with Client(parser.parse_args().url) as client:
    experiment = client.create(definition)
    while (recommendation := experiment.recommend()).measurements:
        records = experiment.simulate(recommendation.measurements)  # your device goes here
        experiment.post(records, recommendation=recommendation)
    print(experiment.estimate())
