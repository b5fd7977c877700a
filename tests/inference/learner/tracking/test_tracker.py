"""Order, retraction and stored state under drift."""

import numpy as np
import pytest

from benchmarks.drifting import followed, qubit, scans, walk
from obhl.errors import InputError, TooLateError
from obhl.inference import Learner
from obhl.inference.learner.settings import Settings
from obhl.inference.learner.tracking.settings import TrackingSettings
from obhl.model import Model

SHORT = Settings(tracking=TrackingSettings(kept_moments=3, track_points=6, onsets=3))


def batches(count, seed=0):
    rng = np.random.default_rng(seed)
    return scans(walk(0.004, count, rng) + 0.3 * (np.arange(count) > 4), rng)


def assert_same(one, other):
    assert one.mean == pytest.approx(other.mean, rel=1e-9)
    assert one.sd == pytest.approx(other.sd, rel=1e-9)
    assert one.track().times == other.track().times
    assert (one.findings.shots, one.findings.warnings) == (
        other.findings.shots,
        other.findings.warnings,
    )


def test_the_order_of_arrival_leaves_no_trace():
    ordered = batches(8)
    shuffled = [ordered[i] for i in np.random.default_rng(0).permutation(8)]
    assert_same(*(list(followed(qubit(), own))[-1] for own in (ordered, shuffled)))


def test_a_batch_that_is_taken_back_leaves_none_either():
    own, learner = batches(8), Learner(qubit())
    for batch in own:
        learner.add(batch)
    learner.fit()
    learner.remove(own.pop(5))
    assert_same(learner.fit(), list(followed(qubit(), own))[-1])


def test_one_that_is_too_old_or_undated_is_refused_and_changes_nothing():
    own, learner = batches(8), Learner(qubit(), settings=SHORT)
    for batch in own[1:]:
        learner.add(batch)
    fit = learner.fit()
    with pytest.raises(TooLateError, match="measured_at: must be after 2026-01-01T00:03"):
        learner.add(own[0])
    with pytest.raises(InputError, match="measured_at: is needed"):
        learner.add(own[0].model_copy(update={"measured_at": None}))
    assert learner.fit() is fit


@pytest.mark.parametrize("state_sd", [0, 0.02])
def test_stored_state_resumes_exactly_and_stops_growing(state_sd):
    plus = {"kind": "quench", "state": "+", "state_sd": state_sd}
    model, parts, sizes = Model(qubit(preparations={"plus": plus})), {}, []
    own = batches(19)
    own[10], own[11] = own[11], own[10]
    own[9] = own[9].model_copy(  # it reads one more error of the start
        update={
            "records": [
                *own[9].records,
                own[9].records[0].model_copy(update={"bases": "Z", "counts": {"0": 25, "1": 25}}),
            ]
        }
    )
    for batch, fit in zip(own, followed(model, own, SHORT), strict=True):
        learner = Learner.from_parts(model, parts, settings=SHORT)
        learner.add(batch)
        parts = {name: part for name, part in (parts | learner.changed_parts()).items() if part}
        sizes.append(sum(map(len, parts.values())))
        assert_same(Learner.from_parts(model, parts, settings=SHORT).current(), fit)
    assert max(sizes[-3:]) < 1.05 * max(sizes[10:13])


MANY_FIXED_SIZES = {
    "qubits": 667,
    "dissipation": {},
    "hamiltonian": {"sd": 1, "terms": {f"{p}{q}": 1 for p in "XYZ" for q in range(667)}},
    "preparations": {"s": {"kind": "quench"}},
    "drift": {f"Z{q}": {"size": 0.1} for q in range(9)},
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": {"X0": {"size": 1}}}, "drift.X0: must name a coupling"),
        ({"hamiltonian": {"terms": {"Z0": {"mean": 1, "sd": 0}}}}, "drift.Z0: .* a fixed value"),
        ({"parameters": {"a": {"sd": 1}}, "hamiltonian": {"terms": {"Z0": "a"}}}, "an expression"),
        ({"drift": {"Z0": {"size": {"mean": 1}}}}, "drift.Z0.size: needs an sd"),
        ({"drift": {"Z0": {"size": {"mean": -1, "sd": 1}}}}, "drift.Z0.size: .* 0 or more"),
        (MANY_FIXED_SIZES, "drift: .* at most 2000 free parameters; got 2001"),
        ({"qubits": 2100, "preparations": {"s": {"kind": "steady"}}}, "drift: .* at most 2000"),
    ],
)
def test_a_drift_that_cannot_be_followed_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        Model(qubit() | changes)
