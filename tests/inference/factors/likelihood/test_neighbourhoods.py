"""Blocks, closures and clusters against QuTiP, on devices small enough for it.

The settings shrink what counts as small, so that five qubits are divided as hundreds would be.
"""

import numpy as np
import pytest

from obhl.dynamics import DynamicsSettings
from obhl.inference import Learner
from obhl.inference.factors.evidence import factors_of
from obhl.inference.factors.likelihood import LikelihoodSettings
from obhl.inference.learner.pool import Pool
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from tests.support import quenches
from tests.support.factors import differences

LABELS = [7, 3, 12, 5, 9]
BONDS = ["7 3", "3 12", "12 5", "5 9"]
ZZ = ["Z{} Z{}".format(*bond.split()) for bond in BONDS]
XY = ["X{} Y{}".format(*bond.split()) for bond in BONDS]
SETTINGS = [(LABELS, "XYZXY"), (LABELS, "ZXZZY"), ([12, 3, 9], "XYY"), ([5], "X")]
NOISE = {"dissipation": {"decay": 0.2, "dephasing": 0.3, "sd": 0.05}}
FAINT = {"dissipation": {"decay": 0.02, "dephasing": 0.03, "sd": 0.005}}
TINY = {"most_closed_qubits": 2, "most_open_qubits": 2, "most_block_qubits": 2}
CLUSTERS = {**TINY, "most_strings": 1, "core_qubits": 5}
GRAPH = [["cz", 3, 12], ["cx", 5, 9], ["h", 7]]
CASES = {  # terms, gates, noise, settings, and the ways that follow
    "blocks": (
        [XY[0], "X3", "Z7", ZZ[2], "Z12", "Y9"],
        [["cx", 3, 7]],
        NOISE,
        TINY,
        "block closure",
    ),
    "one drive": ([*ZZ, "X7", "Z12"], GRAPH, NOISE, TINY, "closure"),
    "series": ([*ZZ, *XY, "X12"], GRAPH, {}, {**TINY, "most_block_qubits": 5}, "block"),
    "clusters": ([*ZZ, *XY, "X12"], GRAPH, {}, CLUSTERS, "cluster"),
    "noisy clusters": (
        [*ZZ, *XY, "X12"],
        [],
        FAINT,
        CLUSTERS,
        "cluster",
    ),
}


def model_of(terms, gates, noise):
    uncertain = {"p1_given_0": {"mean": 0.02, "sd": 0.004}, "p0_given_1": {"mean": 0.1, "sd": 0.01}}
    quench = {"kind": "quench", "state": "l+r-0", "gates": gates, "state_error": 0.05 * bool(noise)}
    return Model(
        {
            "name": "five",
            "qubits": LABELS,
            "hamiltonian": {"sd": 1, "terms": dict.fromkeys(terms, 0)},
            "preparations": {"p": quench},
            "readout": {"12": uncertain, "7": {"p0_given_1": 0.05}},
            "time_offset": {"mean": 0.02, "sd": 0.005},
            **noise,
        }
    )


def evidence_of(model, records, **limits):
    """With every time admitted."""
    dynamics, likelihood = DynamicsSettings(single_precision=False), LikelihoodSettings(**limits)
    pool = Pool(Settings(dynamics=dynamics, likelihood=likelihood).workspace(model))
    pool.add(Batch(records=records))
    pool.admit({model.probe("p"): np.full(model.size, np.inf)})
    return pool.evidence


@pytest.fixture(scope="module", params=CASES)
def exact(request):
    """Factors of 10^10 shots a setting in QuTiP's proportions, and the true coefficients."""
    *device, limits, ways = CASES[request.param]
    model, records = model_of(*device), []
    truth = model.prior.sample(np.random.default_rng(1))
    flips = [i for i, name in enumerate(model.names) if name.startswith("flip")]
    truth[flips] = abs(truth[flips]) + 0.02
    values = dict(zip(model.names, truth, strict=True))
    for time in (0.1, 0.7):
        state, what = (
            quenches.state_at(model, values, "p", time),
            {"preparation": "p", "time": time},
        )
        for labels, bases in SETTINGS:
            chances = quenches.chances(model, values, state, labels, bases)
            counts = {bits: round(1e10 * p) for bits, p in chances.items()}
            records.append(what | {"qubits": labels, "bases": bases, "counts": counts})
        chances = quenches.chances(model, values, state, [3, 7], "YZ")
        odd = round(1e10 * (chances["01"] + chances["10"]))
        records.append(what | {"observable": "Z7 Y3", "counts": {"0": 10**10 - odd, "1": odd}})
    [evidence] = evidence_of(model, records, **limits)
    assert {way for factor in evidence.factors for way in factor.simulated_by} == set(ways.split())
    assert evidence.shots_used == evidence.shots
    return request.param, evidence.factors, evidence.factors[0].map.coefficients(truth)


def test_chances_agree_with_qutip_or_miss_by_the_bias_that_is_measured(exact):
    name, factors, coefficients = exact
    cost = sum(factor.linearise(coefficients).cost for factor in factors)
    if name != "noisy clusters":
        assert cost < 1e-2  # chances within 10^-7
        assert all(factor.cost(1.001 * coefficients) > 10 for factor in factors)
        return
    measured = sum(len(bias.qubits) * bias.shares.sum() for bias in factors[0].biases(coefficients))
    assert cost > 1e4
    assert measured == pytest.approx(2 * cost, rel=0.05)


def test_the_gradient_is_the_costs(exact):
    _, factors, coefficients = exact
    for factor in factors:
        point, slots = 1.002 * coefficients, factor.context.learned[::2]
        expected, gradient = differences(factor.cost, point, slots), np.zeros(len(point))
        gradient[factor.slots] = factor.linearise(point).gradient
        np.testing.assert_allclose(gradient[slots], expected, atol=1e-4 * abs(expected).max())


def test_the_information_is_the_hessian_at_a_perfect_fit(exact):
    name, factors, coefficients = exact
    direction = np.random.default_rng(0).standard_normal(len(coefficients))
    for factor in factors:
        moved = np.isin(np.arange(len(direction)), factor.slots) * direction
        ends = [factor.linearise(coefficients + s * moved).gradient for s in (1e-6, -1e-6)]
        blocks = factor.linearise(coefficients).information
        ours = sum(moved[b.slots] @ b.matrix @ moved[b.slots] for b in blocks)
        expected = moved[factor.slots] @ (ends[0] - ends[1]) / 2e-6
        assert ours == pytest.approx(expected, rel=0.02 if name == "noisy clusters" else 1e-4)


def test_a_small_cluster_measures_its_own_bias():
    """Its buffer is one qubit, on a side where the device has only one more."""
    model = model_of([*ZZ, *XY, "X12", "X9", "X7"], [], {})
    truth = model.prior.sample(np.random.default_rng(2))
    values = dict(zip(model.names, truth, strict=True))
    chances = quenches.chances(
        model, values, quenches.state_at(model, values, "p", 0.3), LABELS, "XYZYX"
    )
    counts = {bits: round(1e10 * p) for bits, p in chances.items()}
    record = {"preparation": "p", "time": 0.3, "bases": "XYZYX", "counts": counts}
    limits = {**CLUSTERS, "window_qubits": 3, "cluster_qubits": 4, "core_qubits": 4}
    [factor] = factors_of(evidence_of(model, [record], **limits))
    coefficients = factor.map.coefficients(truth)
    measured = sum(len(bias.qubits) * bias.shares.sum() for bias in factor.biases(coefficients))
    assert measured > 1e3
    assert measured == pytest.approx(2 * factor.cost(coefficients), rel=0.05)


def ways(qubits, terms=None, **more):
    hamiltonian = {"terms": dict.fromkeys(terms, 0)} if terms else {"family": {"graph": "chain"}}
    quench = {"kind": "quench", "state": "+" * qubits, "state_error": more.pop("state_error", 0)}
    definition = {"name": "m", "qubits": qubits, "hamiltonian": hamiltonian | {"sd": 1}}
    model = Model(definition | {"preparations": {"p": quench}} | more)
    record = {"preparation": "p", "time": 0.1, "bases": "X" * qubits, "counts": {"0" * qubits: 1}}
    [evidence] = evidence_of(model, [record])
    return " ".join(sorted({way for own in evidence.factors for way in own.simulated_by}))


@pytest.mark.slow
def test_each_neighbourhood_is_simulated_in_its_cheapest_way():
    decay, chain = {"dissipation": {"decay": 0.1}}, [f"Z{q} Z{q + 1}" for q in range(29)]
    assert ways(13) == ways(13, dissipation={"decay": 0}) == "block"
    assert ways(8, state_error=0.01) == ways(5, **decay) == "block"
    assert ways(14) == ways(9, state_error=0.01) == ways(7, **decay) == "cluster"
    assert ways(30, chain, **decay) == ways(30, [*chain, "X9"], **decay) == "closure"
    assert ways(30, [*chain[10:], "X0 X1", "Y2"], **decay) == "block closure"
    assert ways(30, [*chain, *(f"X{q}" for q in range(15))]) == "closure cluster"
    assert ways(15, hamiltonian={"family": {"graph": "all"}, "sd": 1}) == ""


@pytest.mark.slow
def test_bases_that_change_with_every_shot_count_once_in_a_large_block():
    state = "0+r1-l0+r"
    definition = {
        "name": "nine",
        "qubits": 9,
        "hamiltonian": {"sd": 0.2, "terms": {f"X{q} Y{q + 1}": 1 for q in range(8)}},
        "preparations": {"p": {"kind": "quench", "state": state}},
        "simulator": {"seed": 0},
    }
    learner = Learner(definition)
    device = Device(learner.model)
    learner.add({"records": [device.measure_random("p", 8000, np.random.default_rng(0), time=0.5)]})
    fit = learner.fit()
    [[pooled]] = (evidence.data.pooled.values() for evidence in fit.evidence)
    windows = fit.workspace.pooling(fit.evidence[0].probe).windows
    assert (
        sum(w.targets * h.shots for w, h in zip(windows, pooled.histograms, strict=True)) == 72_000
    )
    misses = (fit.mean - [device.truth[name] for name in fit.model.names]) / fit.sd
    assert fit.progress.rms_sd < 0.05  # of a prior's 0.2
    assert abs(misses).max() < 3.5
    assert not fit.findings.warnings
