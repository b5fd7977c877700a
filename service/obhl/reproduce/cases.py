"""The paper's experiments, and how an estimate of one is scored."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from obhl.arrays import Complexes, Floats
from obhl.inference.paper import Constraints
from obhl.model import Model
from obhl.pauli import Pauli
from obhl.pauli.covering import covering_bases
from obhl.simulator import Device
from obhl.simulator.matrices import operator
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement
from obhl_client.tables import Z_95

CONTROL_SD = 1e-3


def ground_states(qubits: int, graph: Any, sd: float) -> dict[str, Any]:
    """Every term of one or two qubits on `graph`, with a prior of 0 +- sd."""
    return {
        "name": f"ground-{qubits}",
        "qubits": qubits,
        "hamiltonian": {"family": {"graph": graph}, "sd": sd},
        "preparations": {"ground": {"kind": "steady"}},
    }


def with_controls(
    definition: dict[str, Any], controls: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Add dense controls v1, v2..., and draw every prior mean, theirs too, from N(0, 1)."""
    terms = Model(definition).names

    def drawn(**changes: float) -> dict[str, Any]:
        means = dict(zip(terms, rng.standard_normal(len(terms)).tolist(), strict=True))
        return {**definition["hamiltonian"], "terms": means, **changes}

    hamiltonian = drawn()
    named = {f"v{i + 1}": drawn(sd=CONTROL_SD) for i in range(controls)}
    return definition | {"hamiltonian": hamiltonian, "controls": named}


def long_range_ising(qubits: int, sd: float) -> dict[str, Any]:
    """XX between every pair, and disorder of size `sd` on every term of one or two qubits."""
    definition = ground_states(qubits, "all", sd)
    pairs = itertools.combinations(range(qubits), 2)
    definition["hamiltonian"]["terms"] = {f"X{a} X{b}": 1 for a, b in pairs}
    return definition


def simulated(definition: dict[str, Any], **simulator: Any) -> Device:
    return Device(Model(definition | {"simulator": simulator}))


def measure_chain(
    device: Device, controls: dict[str, float], shots: int, rng: np.random.Generator
) -> list[Record]:
    """The ground state, with `shots` in each of the 27 settings that cover a chain."""
    graph = device.model.graph
    asked = [
        Measurement(preparation="ground", controls=controls, bases=bases, shots=shots)
        for bases in covering_bases(graph.size, graph.connected_sets(3))
    ]
    return device.measure(asked, rng)


def true_couplings(device: Device) -> Floats:
    return np.array([device.truth[device.model.names[i]] for i in device.model.couplings])


def hamiltonian(model: Model, couplings: Floats) -> Mapping[Pauli, float]:
    return dict(zip(model.terms, couplings, strict=True))


def exact_matrices(constraints: Constraints, vectors: Complexes) -> Sequence[Floats]:
    """K without noise, for each column of `vectors`."""
    size = len(vectors).bit_length() - 1
    acted = (operator({pauli: 1}, size) @ vectors for pauli in constraints.paulis)
    means = np.array([np.sum(vectors.conj() * moved, axis=0).real for moved in acted])
    return [constraints.matrix(column) for column in means.T]


def score(truth: Floats, mean: Floats, sd: Floats) -> dict[str, float]:
    """The rms error, the rms sd, and the share of true values inside the 95% interval."""
    return {
        "rms_error": float(np.sqrt(np.mean((mean - truth) ** 2))),
        "rms_sd": float(np.sqrt(np.mean(sd**2))),
        "coverage": float(np.mean(abs(mean - truth) < Z_95 * sd)),
    }
