import itertools
from dataclasses import replace

import numpy as np
import pytest
import qutip

from benchmarks.scenarios import chain_quench
from obhl.dynamics import DynamicsSettings, Jump
from obhl.inference import Learner
from obhl.inference.factors.likelihood.simulation import Simulation
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from tests.support import quenches
from tests.support.factors import differences, factors

DOUBLE = Settings(dynamics=DynamicsSettings(single_precision=False))
LABELS = [7, 3, 12]
CONTROLS = {"drive": 0.7}
GATES = [["h", 7], ["cx", 12, 7], ["s", 3], ["cz", 7, 3], ["sdg", 12], ["y", 7], ["x", 3], ["z", 3]]
SETTINGS = [(LABELS, "XYZ"), (LABELS, "YZY"), ([12, 7], "XY"), ([3], "X"), ([3, 12, 7], "ZZX")]
RATES = {"decay": 0.2, "dephasing": 0.3, "sd": 0.05}
SLOW = {"decay": 0.002, "dephasing": 0.003, "sd": 0.0005}
CASES = {
    "closed": ({}, 0.0, [0.0, 0.3, 1.1]),
    "closed with flips": ({}, 0.05, [0.0, 0.3, 1.1]),
    "open": ({"dissipation": RATES}, 0.0, [0.0, 0.3, 4.0]),
    "open with flips": ({"dissipation": RATES}, 0.05, [0.0, 0.3, 1.1]),
    "open for long": ({"dissipation": SLOW}, 0.05, [0.0, 0.3, 100.0]),
}


def awkward_model(extra, state_error):
    uncertain = {"p1_given_0": {"mean": 0.02, "sd": 0.004}, "p0_given_1": {"mean": 0.1, "sd": 0.01}}
    quench = {"kind": "quench", "state": "l-1", "gates": GATES, "state_error": state_error}
    return Model(
        {
            "name": "awkward",
            "qubits": LABELS,
            "units": {"frequency": "MHz", "time": "us"},
            "hamiltonian": {
                "family": {"graph": "chain"},
                "sd": 0.1,
                "terms": {"Y7 Y3 Y12": 0.1, "X7": {"mean": 0.2, "sd": 0}},
            },
            "controls": {"drive": {"sd": 0.05, "terms": {"Y3": 0.3, "Z7 Y12": 0.1}}},
            "preparations": {"p": quench},
            "readout": {"12": uncertain, "7": {"p0_given_1": 0.05}},
            "time_offset": {"mean": -0.05, "sd": 0.01},
            **extra,
        }
    )


def exact_records(model, values, times, shots):
    """Counts in the proportions that QuTiP predicts."""
    records = []
    for time in times:
        state = quenches.state_at(model, values, "p", time, CONTROLS)
        common = {"preparation": "p", "controls": CONTROLS, "time": time}
        for labels, bases in SETTINGS:
            chances = quenches.chances(model, values, state, labels, bases)
            counts = {bits: round(shots * max(p, 0)) for bits, p in chances.items()}
            records.append({**common, "qubits": labels, "bases": bases, "counts": counts})
        chances = quenches.chances(model, values, state, [7, 12], "YZ")
        odd = round(shots * (chances["01"] + chances["10"]))
        records.append({**common, "observable": "Z12 Y7", "counts": {"0": shots - odd, "1": odd}})
    return records


@pytest.fixture(scope="module", params=CASES)
def exact(request):
    extra, state_error, times = CASES[request.param]
    model = awkward_model(extra, state_error)
    truth = model.prior.sample(np.random.default_rng(1))
    flips = [i for i, name in enumerate(model.names) if name.startswith("flip")]
    truth[flips] = abs(truth[flips]) + 0.02
    values = dict(zip(model.names, truth, strict=True))
    [factor] = factors(model, exact_records(model, values, times, 10**10), settings=DOUBLE)
    return model, values, factor, model.mixing(factor.context.probe) @ truth


def test_chances_agree_with_qutip(exact):
    _, _, factor, coefficients = exact
    assert factor.linearise(coefficients).cost < 1e-3  # with 10^10 shots: chances within 10^-7


def test_the_gradient_is_the_costs(exact):
    _, _, factor, coefficients = exact
    point = coefficients * 1.002
    at = factor.linearise(point)
    [block] = at.information
    expected = differences(lambda d: factor.linearise(d).cost, point, block.slots, 1e-6)
    np.testing.assert_allclose(at.gradient, expected, atol=1e-5 * abs(expected).max())
    assert factor.cost(point) == pytest.approx(at.cost)


def test_the_information_is_the_hessian_at_a_perfect_fit(exact):
    model, _, factor, coefficients = exact
    [block] = factor.linearise(coefficients).information
    assert model.term_index[model.register.pauli("X7")] not in block.slots
    hessian = differences(lambda d: factor.linearise(d).gradient, coefficients, block.slots, 1e-6)
    scale = np.sqrt(np.outer(block.matrix.diagonal(), block.matrix.diagonal()))
    np.testing.assert_allclose(hessian / scale, block.matrix / scale, atol=2e-4)


def test_pauli_means_agree_with_qutip(exact):
    model, values, factor, coefficients = exact
    terms, times = ["Y7", "X3 Y12", "Z7 Y3 X12"], [0.9, 0.0, 0.4]
    states = [quenches.state_at(model, values, "p", time, CONTROLS) for time in times]
    expected = [[(quenches.pauli(model, t) * s).tr().real for s in states] for t in terms]
    paulis = [model.register.pauli(term) for term in terms]
    means = factor.simulations[0].means(coefficients, paulis, np.array(times))
    np.testing.assert_allclose(means, expected, atol=1e-9)


def test_mean_slopes_are_the_means_derivatives(exact):
    model, _, factor, coefficients = exact
    wanted = [model.register.pauli(term) for term in ("Y7", "X3 Y12")], np.array([0.9, 0.4])
    [simulation] = factor.simulations
    slots, slopes = simulation.mean_slopes(coefficients, *wanted)
    means = differences(lambda d: simulation.means(d, *wanted), coefficients, slots, 1e-6)
    np.testing.assert_allclose(slopes, means.T, atol=1e-5)


def test_information_roots_foretell_a_factors_information(exact):
    model, _, factor, coefficients = exact
    candidates = [(t, labels, bases) for t in (1.1, 0.3) for labels, bases in SETTINGS]
    records = [
        {"preparation": "p", "controls": CONTROLS, "time": t, "qubits": labels, "bases": bases}
        | {"counts": {"0" * len(labels): 100}}
        for t, labels, bases in candidates
    ]
    [block] = factors(model, records, settings=DOUBLE)[0].linearise(coefficients).information
    words = [" ".join(f"{b}{q}" for q, b in zip(*own, strict=True)) for _, *own in candidates]
    by_position = [(c[0], model.register.pauli(w)) for c, w in zip(candidates, words, strict=True)]
    roots = factor.simulations[0].information_roots(coefficients, by_position, model.readout)
    assert [len(root) for root in roots] == [8, 8, 4, 2, 8] * 2
    np.testing.assert_allclose(100 * sum(r.T @ r for r in roots), block.matrix, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("shots", [200, 2_000_000])
def test_single_precision_moves_no_estimate_by_a_thousandth_of_its_sd(shots):
    scenario = chain_quench(0, shots, known=True, qubits=4, states=3)
    learners = Learner(scenario.definition), Learner(scenario.definition, settings=DOUBLE)
    for learner in learners:
        learner.add(*scenario.batches())
    single, double = (learner.fit() for learner in learners)
    assert not np.array_equal(single.sd, double.sd)
    assert abs((single.mean - double.mean) / double.sd).max() < 1e-3
    np.testing.assert_allclose(single.sd, double.sd, rtol=1e-3)


def small_model(terms, state, **extra):
    quench = {"kind": "quench", "state": state, "state_error": extra.pop("state_error", 0)}
    hamiltonian = {"sd": 1, "terms": terms} if terms else {"sd": 1, "family": {"graph": "chain"}}
    definition = {"name": "m", "qubits": len(state), "hamiltonian": hamiltonian}
    return Model({**definition, "preparations": {"p": quench}, **extra})


def linearised(model, records, values=None):
    records = [{"preparation": "p", **record} for record in records]
    [factor] = factors(model, records)
    mean = model.prior.mean if values is None else np.array(values)
    return factor.linearise(model.mixing(factor.context.probe) @ mean)


def test_a_rabi_oscillation_has_the_information_4_t_squared():
    model = small_model({"X0": 0.4}, "0")
    at = linearised(model, [{"time": 1.5, "bases": "Z", "counts": {"0": 10**6}}])
    assert at.information[0].matrix[0, 0] == pytest.approx(4 * 1.5**2 * 10**6, rel=1e-4)


@pytest.mark.parametrize("extra", [{}, {"dissipation": {"decay": {"sd": 0.1}}}])
@pytest.mark.parametrize("coupling", [0.0, 1e-13, 1e-4, 1.0])
def test_derivatives_hold_at_degenerate_spectra(extra, coupling):
    model = small_model(None, "0+r", **extra)
    rng = np.random.default_rng(0)
    outcomes = [f"{i:03b}" for i in range(8)]
    records = [
        {"time": t, "bases": b, "counts": dict(zip(outcomes, rng.integers(9, size=8), strict=True))}
        for t in (0.0, 0.7)
        for b in ("XYZ", "ZXY", "YYX")
    ]
    point = coupling * np.isin(model.names, ["Z0 Z1", "Z1 Z2"])
    expected = differences(lambda x: linearised(model, records, x).cost, point, ..., 1e-6)
    gradient = linearised(model, records, point).gradient
    np.testing.assert_allclose(gradient, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("value", [-0.05, -1e-4, 0.0, 1e-4])
@pytest.mark.parametrize("ones", [0, 3])
def test_negative_chances_and_rates_are_pushed_back(value, ones):
    model = small_model({"Z0": {"sd": 0}}, "1", state_error=0.01, dissipation={"decay": {"sd": 1}})
    records = [{"time": t, "bases": "Z", "counts": {"1": 1000, "0": ones}} for t in (0, 1)]
    point = np.array([0, value, value])
    at = linearised(model, records, point)
    expected = differences(lambda x: linearised(model, records, x).cost, point, [1, 2], 1e-7)
    gradient = at.gradient
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-3)
    assert np.isfinite(at.residuals.chi_square)
    assert np.linalg.eigvalsh(at.information[0].matrix).min() > 0
    assert value >= 0 or (gradient < 0).all()


def test_equal_decay_rates_at_long_times_agree_with_qutip():
    terms = {"Z0": 40.0, "X0 X1": 30.0, "Y0 Y1": 30.0, "Z1": 40.0}
    model = small_model(terms, "11", dissipation={"decay": 0.1, "sd": 0.01})
    values = dict(zip(model.names, model.prior.mean, strict=True))
    [factor] = factors(model, [{"preparation": "p", "time": 9, "bases": "ZZ", "counts": {"00": 1}}])
    z0 = model.register.pauli("Z0")
    [[mean]] = factor.simulations[0].means(factor.context.prior_mean, [z0], np.array([9.0]))
    state = quenches.state_at(model, values, "p", 9.0)
    assert mean == pytest.approx(qutip.expect(quenches.pauli(model, "Z0"), state).real, abs=1e-7)


def test_each_batch_is_read_with_its_own_calibration():
    model = small_model({"Z0": 0.0}, "01")
    batches = []
    for up, down in ((0.0, 0.0), (0.1, 0.3)):
        chances = np.outer([1 - up, up], [down, 1 - down]).ravel()
        counts = {f"{i:02b}": round(10**6 * p) for i, p in enumerate(chances)}
        record = {"preparation": "p", "time": 1, "bases": "ZZ", "counts": counts}
        readout = {q: {"p1_given_0": up, "p0_given_1": down} for q in "01"}
        batches.append(Batch(records=[record], readout=readout))
    [factor] = factors(model, *batches)
    assert factor.linearise(np.zeros(model.slots.size)).cost < 1e-6


def random_shots(model, shots, seed, times=(0.3,)):
    device, rng = Device(model), np.random.default_rng(seed)
    records = [device.measure_random("p", shots, rng, time=time) for time in times]
    [factor] = factors(model, records, settings=DOUBLE)
    return factor, model.mixing(factor.context.probe) @ [device.truth[name] for name in model.names]


def test_a_sample_of_random_bases_gives_nearly_all_the_information():
    model = small_model(None, "0+r1-l")
    factor, coefficients = random_shots(model, 1500, 0, (0.2, 0.4))
    sampled = factor.until(np.inf, settings=512)
    whole, part = factor.linearise(coefficients), sampled.linearise(coefficients)
    np.testing.assert_allclose(part.gradient, whole.gradient)
    sds = [np.linalg.inv(at.information[0].matrix).diagonal() ** 0.5 for at in (whole, part)]
    assert not np.array_equal(*sds)
    np.testing.assert_allclose(*sds, rtol=0.08)


def test_flips_on_five_qubits_leave_the_information_only_a_little_low():
    truth = {"simulator": {"truth": {f"flip/p/{q}": 0.02 for q in range(5)}}}
    closed = small_model(None, "0+r1-", state_error=0.02, **truth)
    factor, coefficients = random_shots(closed, 300, 0)
    [own], [part] = factor.simulations, factor.parts
    with_decay = replace(own.system, jumps={closed.slots.decay.start: Jump.decay(0)})
    relaxing = Simulation.of(with_decay, own.neighbourhood, own.settings)
    twin = replace(factor, parts=[replace(part, simulation=relaxing)])
    ours, theirs = factor.linearise(coefficients), twin.linearise(coefficients)
    np.testing.assert_allclose(ours.gradient, theirs.gradient, atol=1e-6)
    ratios = ours.information[0].matrix.diagonal() / theirs.information[0].matrix.diagonal()
    assert 0.98 < ratios.min() <= ratios.max() < 1.01


@pytest.mark.slow
@pytest.mark.parametrize(("state", "shots"), [("0+r1-l0+", 60), ("0+r1", 100), ("0+", 5000)])
def test_chi_square_is_calibrated_however_sparse_the_counts(state, shots):
    model, scores = small_model(None, state), []
    for seed in range(60):
        factor, coefficients = random_shots(model, shots, seed)
        at = factor.until(np.inf, settings=1).linearise(coefficients).residuals
        scores.append((at.chi_square - at.row_count) / np.sqrt(2 * at.row_count))
    assert abs(np.mean(scores)) < 0.4
    assert 0.72 < np.std(scores) < 1.28


def test_single_shots_expose_a_wrong_hamiltonian():
    factor, coefficients = random_shots(small_model(None, "0+r1-l0+"), 200, 0)
    at = factor.linearise(-coefficients).residuals
    assert at.chi_square > at.row_count + 8 * np.sqrt(2 * at.row_count)


def test_misfit_is_laid_at_the_qubit_that_has_it():
    model = small_model({"Z0": 0.0}, "++++")
    counts = {"".join(b): 150 if b[2] == "0" else 50 for b in itertools.product("01", repeat=4)}
    at = linearised(model, [{"time": 1, "bases": "ZZZZ", "counts": counts}])
    assert at.residuals.chi_squares[2] == pytest.approx(1600 * 0.5**2, rel=0.05)
    assert abs(np.delete(at.residuals.chi_squares, 2)).max() < 5
