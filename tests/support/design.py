"""Small experiments for the tests of the design."""

import itertools
from collections import Counter

import numpy as np

from benchmarks.adaptive import closed_loop
from benchmarks.scenarios import controls
from obhl.design import recommend
from obhl.inference import Learner

STEADY = {"kind": "steady"}


def quench(state=None, **more):
    return {"kind": "quench", **({"state": state} if state else {}), **more}


def chain(sd=1.0, **more):
    return {"family": {"graph": "chain", "weight": 2}, "sd": sd, **more}


def experiment(qubits, hamiltonian, preparations, seed=1, **more):
    return {
        "name": "test",
        "qubits": qubits,
        "hamiltonian": hamiltonian,
        "preparations": preparations,
        "simulator": {"seed": seed},
        **more,
    }


def product_states(qubits, count):
    letters = np.random.default_rng(0).choice(list("01+-rl"), (count, qubits))
    return {f"s{i}": quench("".join(word)) for i, word in enumerate(letters)}


def ground_states(qubits=4, fields=2, seed=0, **more):
    """A random chain, known to 0.1, with calibrated controls field0, field1..."""
    return controls(seed, qubits=qubits, fields=fields).definition | more


def first_advice(definition, **options):
    return recommend(Learner(definition).fit(), **options)


def rounds(definition, shots, count, seed=0):
    return list(itertools.islice(closed_loop(definition, shots, seed), count))


def shots_by(advice, key):
    totals = Counter()
    for measurement in advice.measurements:
        totals[key(measurement)] += measurement.shots
    return totals
