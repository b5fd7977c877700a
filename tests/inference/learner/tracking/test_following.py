"""Estimates of a device that drifts, against closed forms and the simulator."""

import numpy as np
import pytest

from benchmarks import drifting, scenarios
from benchmarks.drifting import MINUTE, START, followed, qubit, ramsey, scan, scans, value, walk
from obhl.design import plan, recommend
from obhl.inference import Learner
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch


def misses(fits, path, name="Z0"):
    means, sds = np.array([value(fit, name) for fit in fits]).T
    return (means - path) / sds


def codes(fit):
    return {warning.code for warning in fit.findings.warnings}


def run(path, seed=0, definition=None):
    return list(followed(definition or qubit(), scans(path, np.random.default_rng(seed))))


@pytest.mark.slow
def test_a_walk_is_followed_nearly_as_well_as_by_a_filter_that_knows_its_pace():
    errors, best, found, sizes = [], [], [], []
    for seed, size in enumerate([0.002, 0.004, 0.006, 0.008, 0.012] * 2):
        rng = np.random.default_rng(seed)
        path = walk(size, 50, rng)
        fits = list(followed(qubit(), batches := scans(path, rng)))
        errors += [value(fit)[0] - true for fit, true in zip(fits, path, strict=True)]
        best += list(drifting.kalman(path, batches, size) - path)
        found += list(misses(fits, path))
        sizes += list(misses(fits[-1:], size, "drift/Z0"))
        assert value(fits[-1], "drift/Z0")[1] < 0.003
        assert not set().union(*map(codes, fits))
    assert np.linalg.norm(errors) < 1.15 * np.linalg.norm(best)
    assert 0.92 < np.mean(np.abs(found) < 1.96) < 0.98
    assert np.sqrt(np.mean(np.square(sizes))) < 1.7


def test_with_a_size_of_zero_it_is_the_still_fit():
    batches, still = scans(np.full(12, 1.2), np.random.default_rng(0)), Learner(qubit(drift={}))
    for batch in batches:
        still.add(batch)
    last, whole = list(followed(qubit(0), batches))[-1], still.fit()
    assert (abs(last.mean[:2] - whole.mean) < 0.25 * whole.sd).all()
    assert last.sd[:2] == pytest.approx(whole.sd, rel=0.1)  # early slopes are those of early fits


def test_error_bars_grow_by_the_pace_until_the_goal_is_lost():
    fit = run(np.full(4, 1.2), definition=qubit(0.004, goal={"sd": 0.02}))[-1]
    sd, later = value(fit)[1], fit.at(fit.as_of + 10 * MINUTE)
    assert fit.as_of == fit.findings.as_of == START + 3 * MINUTE
    assert value(later) == pytest.approx((value(fit)[0], np.hypot(sd, 0.004 * 10**0.5)))
    assert value(later, "dephasing/0") == pytest.approx(value(fit, "dephasing/0"))
    until = recommend(fit).valid_until
    assert (until - fit.as_of) / MINUTE == pytest.approx((0.02**2 - sd**2) / 0.004**2)
    assert recommend(fit.at(until - MINUTE / 60)).done
    assert recommend(fit.at(until + MINUTE / 60)).measurements


def test_after_a_long_pause_no_time_is_so_long_that_a_fringe_could_slip():
    fit = run(np.full(4, 1.2), definition=qubit(0.004))[-1]
    soon, late = (fit.at(fit.as_of + n * MINUTE) for n in (1, 10_000))
    latest = [max(own.time for own in recommend(at).measurements) for at in (soon, late)]
    assert latest[0] > 5
    assert 2 * value(late)[1] * latest[1] < 0.75


def test_the_past_is_known_better_in_hindsight_and_thinning_changes_nothing():
    path = walk(0.003, 40, np.random.default_rng(1))
    fits = run(path)
    track = fits[-1].track()
    assert track.times == [START + k * MINUTE for k in range(40)]
    assert np.mean(track.sds["Z0"]) < 0.85 * np.mean([value(fit)[1] for fit in fits])
    assert np.std((track.means["Z0"] - path) / track.sds["Z0"]) < 1.5
    then = value(fits[-1].at(track.times[7]))
    assert then == pytest.approx((track.means["Z0"][7], track.sds["Z0"][7]))
    trail = fits[-1].present.after.trail
    settings = type(fits[-1].course.settings.tracking)(track_points=39)
    thinned = trail.thinned(np.zeros(0), settings)
    kept = np.isin(trail.times, thinned.times)
    assert kept.sum() == 39
    assert np.array(thinned.smoothed()) == pytest.approx(np.array(trail.smoothed())[:, kept])


@pytest.mark.parametrize("change", [0.15, np.pi / 8, -1.3])
def test_a_jump_is_dated_and_named_and_only_it_is_widened(change):
    path = 1.2 + change * (np.arange(16) >= 10)
    fits = run(path)
    [jump] = fits[-1].track().jumps
    assert (jump.after, jump.time) == (START + 9 * MINUTE, START + 10 * MINUTE)
    assert (jump.parameters, jump.changes) == (["Z0"], [pytest.approx(change, abs=0.04)])
    assert [codes(fit) for fit in (fits[9], fits[10], fits[-1])] == [set(), {"jump"}, set()]
    assert abs(misses(fits, path)).max() < 3.5
    assert value(fits[10], "dephasing/0")[1] < value(fits[9], "dephasing/0")[1]
    assert abs(fits[-1].track().means["Z0"] - path).max() < 0.02


def test_a_parameter_without_drift_may_jump_too():
    rng = np.random.default_rng(0)
    batches = [ramsey(1.2, scan(400), k, rng, 0.1 if k < 8 else 0.25) for k in range(12)]
    last = list(followed(qubit(), batches))[-1]
    assert [jump.parameters for jump in last.track().jumps] == [["dephasing/0"]]
    assert abs(misses([last], 0.25, "dephasing/0")) < 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sds", "fringe"])
def test_a_closed_loop_is_never_silently_wrong_after_a_jump(kind):
    for seed in range(3):
        loop = list(drifting.steered(np.full(15, 1.1), seed, jump=(10, kind)))[10:]
        found = misses(*zip(*loop, strict=True))
        assert all(abs(z) < 3.5 or codes(fit) for z, (fit, _) in zip(found, loop, strict=True))
        assert abs(found[-1]) < 3.5
        assert value(loop[-1][0])[1] < 0.015


def test_a_walk_that_is_faster_than_given_is_followed_and_warned_of():
    path = walk(0.02, 40, np.random.default_rng(2))
    fits = run(path, definition=qubit(0.0005))
    [patch] = [own.patch for own in fits[-1].findings.warnings if own.code == "drift"]
    assert 0.02 < patch["drift"]["Z0"]["size"]["sd"] < 0.08
    warned = [k for k, fit in enumerate(fits) if "drift" in codes(fit)]
    assert len(warned) >= 10
    assert np.std(misses(fits, path)[warned]) < 1.6


def test_a_misfit_too_small_for_one_batch_adds_up():
    rng, learner = np.random.default_rng(0), Learner(qubit(0.002))
    for k in range(60):  # the contrast at one time is 8% low
        batch = ramsey(1.2, scan(50, (2.0, 5.0, 8.0)), k, rng)
        low = ramsey(1.2, scan(50, (0.5,)), k, rng, dephasing=0.26)
        learner.add(batch.model_copy(update={"records": batch.records + low.records}))
    assert not learner.fit().latest.diagnosis.is_misfit
    assert "model_misfit" in codes(learner.fit())


def test_a_stuck_channel_teaches_nothing():
    batches = scans(np.full(6, 1.2), np.random.default_rng(0))
    stuck = [own.model_copy(update={"counts": {"0": 50}}) for own in batches[-1].records]
    batches[-1] = batches[-1].model_copy(update={"records": stuck})
    *_, before, last = followed(qubit(), batches)
    assert "impossible_data" in codes(last)
    assert value(last)[0] == value(before)[0]
    assert last.findings.shots_used == before.findings.shots


def streamed(definition, measurements, steps, seed=0, apart=False):
    """The fits, and each one's truth."""
    device, rng = Device(Model(definition)), np.random.default_rng(seed)
    learner = Learner(device.model)
    for k in range(steps):
        now = device.after(60 * k)
        records = now.measure(measurements, rng)
        for i, some in enumerate([[own] for own in records] if apart else [records]):
            learner.add(Batch(records=some, measured_at=START + (k + i / 6000) * MINUTE))
        yield learner.fit(), now.truth


@pytest.mark.slow
@pytest.mark.parametrize("fields", [2, 0])
def test_steady_states_are_tracked_and_invent_no_scale(fields):
    moving, still = [], []
    for seed in range(4):
        own = scenarios.controls(seed, shots=2000, qubits=3, fields=fields)
        definition = own.definition | {"drift": {"Z0": {"size": 0.03}, "X1": {"size": 0.03}}}
        for fit, truth in streamed(definition, own.measurements, 20, seed):
            z = (fit.mean - [truth[name] for name in fit.model.names]) / fit.sd.clip(1e-9)
            moving += list(z[fit.model.indices(["Z0", "X1"])])
        still += list(z[fit.model.couplings])
        along = fit.mean[fit.model.couplings]
        scale_sd = (along @ fit.covariance(fit.model.couplings) @ along) ** 0.5 / (along @ along)
        assert (scale_sd > 0.08 / np.linalg.norm(along)) == (not fields)
        assert value(fit)[1] < (0.05 if fields else 0.15)
    assert 0.6 < np.std(moving) < 1.3
    assert 0.6 < np.std(still) < 1.3


def test_bases_that_come_in_separate_batches_are_joined():
    own = scenarios.controls(0, shots=2000, qubits=2, fields=1)
    definition = own.definition | {"drift": {"Z0": {"size": 0.01}}}
    fit, _ = list(streamed(definition, own.measurements, 3, apart=True))[-1]
    closed = list(fit.present.before.ledger.summaries())
    assert len(closed) == 2
    assert all(probe.shots_used == probe.shots for probe in closed)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gain", "drive/Y0", "decay/0", "p1_given_0_error/0"])
def test_any_kind_of_parameter_may_walk(name):
    definition = {
        "name": "kinds",
        "qubits": 1,
        "parameters": {"gain": {"mean": 1, "sd": 0.1}, "twice": "2 * gain"},
        "hamiltonian": {"terms": {"Z0": "gain / 2"}},
        "controls": {"drive": {"terms": {"Y0": {"mean": 1, "sd": 0.1}}}},
        "dissipation": {"decay": {"mean": 0.2, "sd": 0.03}},
        "readout": {"0": {"p1_given_0": {"mean": 0.15, "sd": 0.02}}},
        "preparations": {"p": {"kind": "quench", "state": "+", "state_sd": 0.01}},
        "drift": {name: {"size": 0.008}},
    }
    plain = [own.model_copy(update={"preparation": "p"}) for own in scan(3000, (0.3, 1.5, 4))]
    asked = plain + [
        own.model_copy(update={"controls": {"drive": 1}, "bases": "Z"}) for own in plain
    ]
    found = []
    for fit, truth in streamed(definition, asked, 25):
        found += list(misses([fit], truth[name], name))
    assert 0.5 < np.sqrt(np.mean(np.square(found))) < 1.6
    assert value(fit, name)[1] < 0.012
    assert not codes(fit)
    track = fit.track(["gain", "twice"])
    assert track.sds["twice"] == pytest.approx(2 * np.array(track.sds["gain"]))


def test_a_plan_gives_the_shots_that_keep_the_goal():
    """A Kalman filter at the variance v needs the information q / v^2 in a unit of time."""
    forecast = plan(qubit(0.004, goal={"sd": 0.005}))
    best_shot = (2 * 10) ** 2 * np.exp(-2)
    least = 60 * 0.004**2 / 0.005**4 / best_shot
    assert 0.5 * least < forecast.shots_an_hour < 3 * least


def test_it_combines_with_fluctuations_sequences_predictions_and_curves():
    echo = [{"duration": "time / 2"}, {"gates": [["x", 0]]}, {"duration": "time / 2"}]
    definition = qubit(
        0.004,
        sequences={"echo": echo},
        fluctuations={"Z0": {"shape": "gaussian", "size": {"mean": 0.1, "sd": 0.05}}},
    )
    asked = scan(500) + [own.model_copy(update={"sequence": "echo"}) for own in scan(500, [6])]
    fit, truth = list(streamed(definition, asked, 6))[-1]
    for name in ("Z0", "dephasing/0", "fluctuation/Z0"):
        assert abs(misses([fit], truth[name], name)) < 3.5
        assert value(fit, name)[1] < 0.01
    assert not codes(fit)
    question = [{"preparation": "plus", "time": 2, "observable": f"{b}0"} for b in "XY"]
    now, later = (at.predict(question) for at in (fit, fit.at(fit.as_of + 100 * MINUTE)))
    assert np.arctan2(*now.means[::-1]) % (2 * np.pi) == pytest.approx(
        4 * truth["Z0"] % (2 * np.pi), abs=0.1
    )
    assert max(later.sds) > 3 * max(now.sds)
    assert {curve.observable for curve in fit.curves()} >= {"X0", "Y0"}


@pytest.mark.slow
@pytest.mark.parametrize("dephasing", [0.1, 0.0])
def test_a_ramp_over_the_crest_of_the_only_fringe_is_ambiguous(dephasing):
    """At the time 5, X turns round at 1.257."""
    path = 1.16 + 0.006 * np.arange(32)
    for seed in range(2):
        rng, fixed = np.random.default_rng(seed), {"dissipation": {"dephasing": dephasing}}
        asked = [scan(200) if k < 3 else scan(400, [5.0])[:1] for k in range(len(path))]
        batches = [ramsey(path[k], own, k, rng, dephasing) for k, own in enumerate(asked)]
        fits = list(followed(qubit(0.006, **fixed), batches))
        assert abs(misses(fits, path)).max() < 4
        assert "ambiguous" in codes(fits[-1])


def test_hindsight_sees_a_walk_that_is_measured_only_in_a_sum():
    priors = {"w": {"mean": 0.5, "sd": 0.3}, "offset": {"mean": 0.5, "sd": 0.3}}
    fields = {"hamiltonian": {"terms": {"Z0": "w + offset"}}, "drift": {"w": {"size": 0.02}}}
    path = walk(0.02, 20, np.random.default_rng(3))
    last = run(path, definition=qubit(parameters=priors, **fields))[-1]
    track = last.track(["Z0"])
    assert max(track.sds["Z0"]) < 0.02
    assert abs((track.means["Z0"] - path) / track.sds["Z0"]).max() < 3.5
    assert value(last.at(START - 100 * MINUTE))[1] == pytest.approx(0.2, rel=0.02)


def test_rivals_never_widen_the_prior_from_batch_to_batch():
    wide = qubit(0.004, hamiltonian={"terms": {"Z0": {"mean": 0, "sd": 2}}})
    rng = np.random.default_rng(0)
    batches = [ramsey(1.8, scan(50, (2.0, 4.0)), 100 * k, rng) for k in range(4)]
    fits = list(followed(wide, batches))
    assert "ambiguous" in codes(fits[-1])
    assert all(value(fit)[1] < 2.01 for fit in fits)
