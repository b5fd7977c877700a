"""Quenches of known state: error against the Cramer-Rao bound, coverage, and T1 and T2.

python -m benchmarks.quench_likelihood [--seeds 20]

The bound and the dissipative data come from QuTiP, which shares nothing with the estimator.
"""

import argparse
import itertools
from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np
import qutip

from benchmarks.scenarios import Scenario, Score, chain_quench
from obhl.arrays import Floats
from obhl.inference import Fit, Learner
from obhl.model import Model
from tests.support import quenches

STEP = 1e-5


def with_readout_error(scenario: Scenario) -> Scenario:
    errors = {"p1_given_0": 0.02, "p0_given_1": 0.05}
    return scenario.changed(readout=dict.fromkeys(range(scenario.definition["qubits"]), errors))


VARIANTS: dict[str, Callable[[int], Scenario]] = {
    "State given": lambda seed: chain_quench(seed, known=True),
    "100 times the shots": lambda seed: chain_quench(seed, shots=20_000, known=True),
    "2% / 5% readout error": lambda seed: with_readout_error(chain_quench(seed, known=True)),
}


def cramer_rao_variances(scenario: Scenario) -> Floats:
    """The inverse Fisher information's diagonal, for a full sweep, by finite differences."""
    model, truth, measurements = Model(scenario.definition), scenario.truth(), scenario.measurements
    terms = np.array([quenches.pauli(model, name).full() for name in model.names])
    states = [quenches.initial_state(model, {}, name) for name in model.definition.preparations]
    kets = np.array([np.linalg.eigh(state.full())[1][:, -1] for state in states]).T
    to_z = {b: np.linalg.eigh(-p.full())[1].conj().T for b, p in quenches.PAULIS.items()}
    words, times = {m.bases for m in measurements}, np.unique([m.time or 0 for m in measurements])
    rotations = np.vstack([reduce(np.kron, [to_z[b] for b in word]) for word in words])
    confusion = reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in model.readout])

    def chances(couplings: Floats) -> Floats:
        energies, vectors = np.linalg.eigh(np.tensordot(couplings, terms, 1))
        evolved = np.exp(-1j * np.outer(times, energies))[:, :, None] * (vectors.conj().T @ kets)
        true = abs(rotations @ vectors @ evolved) ** 2
        return np.ravel(confusion @ true.reshape(-1, len(kets), len(states)))

    point = np.array([truth[name] for name in model.names])
    slopes = np.array([chances(point + u) - chances(point - u) for u in STEP * np.eye(len(point))])
    root = slopes / (2 * STEP) / np.sqrt(np.maximum(chances(point), 1e-12))
    return np.linalg.inv(measurements[0].shots * root @ root.T).diagonal()


def against_the_bound(scenarios: Iterable[Scenario]) -> tuple[Score, float]:
    """The score, and the rms error that the bound allows."""
    runs = [(Score.of(s.fit(), s.truth()), cramer_rao_variances(s)) for s in scenarios]
    return Score.pooled(score for score, _ in runs), float(np.mean([v for _, v in runs]) ** 0.5)


def relaxing_chain(seed: int, qubits: int = 3) -> tuple[Fit, dict[str, float]]:
    """The fit to counts from QuTiP's `mesolve`, and the true values, T1 and T2 among them."""
    rng = np.random.default_rng(seed)
    bonds = {f"Z{q} Z{q + 1}": 0.05 for q in range(qubits - 1)}
    fields = {f"{letter}{q}": 0.0 for q in range(qubits) for letter in "XZ"}
    starts = {"excited": "1" * qubits, "plus": "+" * qubits}
    model = Model(
        {
            "name": "relaxing",
            "qubits": qubits,
            "units": {"frequency": "rad/us", "time": "us"},
            "hamiltonian": {"sd": 0.02, "terms": bonds | fields},
            "preparations": {name: {"kind": "quench", "state": s} for name, s in starts.items()},
            "dissipation": {"decay": 0.02, "dephasing": 0.02, "sd": 0.02},
        }
    )
    truth = dict(zip(model.names, model.prior.sample(rng), strict=True))
    couplings = [model.names[i] for i in model.couplings]
    hamiltonian, jumps = sum(truth[name] * quenches.pauli(model, name) for name in couplings), []
    for q in range(qubits):
        t1 = truth[f"T1/{q}"] = rng.uniform(30, 100)
        t2 = truth[f"T2/{q}"] = t1 * rng.uniform(0.4, 1.5)
        dephasing = ((1 / t2 - 1 / (2 * t1)) / 2) ** 0.5 * qutip.sigmaz()
        jumps += [quenches.on(model, {q: jump}) for jump in (qutip.destroy(2) / t1**0.5, dephasing)]
    times, records = np.linspace(0, 100, 11), []
    for name in starts:
        states = qutip.mesolve(hamiltonian, quenches.initial_state(model, {}, name), times, jumps)
        for (time, state), letter in itertools.product(
            zip(times, states.states, strict=True), "XYZ"
        ):
            chances = quenches.chances(model, {}, state, range(qubits), letter * qubits)
            counts = quenches.sampled(rng, 1000, chances)
            records.append(
                {"preparation": name, "time": time, "bases": letter * qubits, "counts": counts}
            )
    learner = Learner(model)
    learner.add({"records": records})
    return learner.fit(), truth


def lifetimes(seeds: Iterable[int]) -> dict[str, tuple[float, float]]:
    """For T1 and T2: the rms relative error, and the share inside the reported 95% interval."""
    rows: dict[str, list[tuple[float, bool]]] = {"T1": [], "T2": []}
    for fit, truth in map(relaxing_chain, seeds):
        for coherence in fit.findings.coherence:
            for name, found in (("T1", coherence.t1), ("T2", coherence.t2)):
                true = truth[f"{name}/{coherence.qubit}"]
                rows[name].append((found.value / true - 1, found.low < true < found.high))
    columns = {name: np.array(pairs).T for name, pairs in rows.items()}
    return {name: (np.mean(e**2) ** 0.5, inside.mean()) for name, (e, inside) in columns.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    print("| Case | Rms error | Cramer-Rao bound | Ratio | Coverage |\n|---|---|---|---|---|")
    for name, make in VARIANTS.items():
        score, bound = against_the_bound(map(make, seeds))
        cells = f"{score.rms:.5f} | {bound:.5f} | {score.rms / bound:.2f} | {score.coverage:.1%}"
        print(f"| {name} | {cells} |", flush=True)
    for name, (error, coverage) in lifetimes(seeds).items():
        print(f"| {name} of a 3-qubit chain | {error:.1%} | | | {coverage:.1%} |")


if __name__ == "__main__":
    main()
