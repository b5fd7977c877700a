"""A weak bond between steady parts, which the equations would pin at exactly zero."""

import numpy as np

from benchmarks.scenarios import Scenario, Score, periodic_bases, sweep


def weak_bond(seed):
    rng, fields = np.random.default_rng(seed), [f"{p}{q}" for q in range(4) for p in "XYZ"]
    truth = {"X0": 1, "X1": -2, "X2": 0.8, "X3": 0.9, "Z0 Z1": 0.5, "Z1 Z2": 0.04, "Z2 Z3": -0.5}
    controls = {
        f"c{k}": {"sd": 1e-3, "terms": {term: rng.normal() for term in fields}} for k in range(3)
    }
    definition = {
        "name": "weak-bond",
        "qubits": 4,
        "hamiltonian": {"sd": 1, "terms": dict.fromkeys(truth, 0)},
        "controls": controls,
        "preparations": {"cold": {"kind": "steady"}},
        "simulator": {"seed": seed, "truth": truth},
    }
    probes = [("cold", on) for on in ({}, *({name: 1} for name in controls))]
    return Scenario(definition, sweep(probes, periodic_bases(4, 3), 200), seed)


def test_a_bond_that_falls_into_zero_keeps_a_true_error_bar():
    fits = [(own.fit(), own.truth()) for own in map(weak_bond, range(10))]
    bond = fits[0][0].model.index["Z1 Z2"]
    assert any(abs(fit.mean[bond] - 0.04) > 5 * fit.posterior.sd[bond] for fit, _ in fits)
    score = Score.pooled(Score.of(*own) for own in fits)
    assert abs(score.errors / score.sds).max() < 4
