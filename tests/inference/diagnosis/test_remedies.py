"""What a misfit is laid on, and the patches that go with it."""

import numpy as np
import pytest

from benchmarks import diagnosis as bench
from benchmarks.noise import noisy_chip
from benchmarks.scenarios import Scenario, sweep
from examples import idle_ring, idle_zz
from obhl.inference import Learner
from obhl.model.patches import patched


def fitted(definition, batch):
    learner = Learner(definition)
    learner.add(batch)
    return learner.fit()


def cured(definition, batch, most=4):
    """The fit once nothing more is advised, and the patches that led to it."""
    patches = []
    while warning := bench.warning(fit := fitted(definition, batch), "model_misfit"):
        assert warning.patch
        assert len(patches) < most
        patches.append(warning.patch)
        definition = patched(definition, warning.patch)
    return fit, patches


def qubit(**simulator):
    definition = {
        "name": "qubit",
        "qubits": [5],
        "hamiltonian": {"sd": 0.2, "terms": {"Z5": 1}},
        "controls": {"drive": {"sd": 0.05, "terms": {"X5": 1}}},
        "dissipation": {"decay": {"mean": 0.05, "sd": 0.03}},
        "preparations": {c: {"kind": "quench", "state": s} for c, s in (("p", "+"), ("z", "0"))},
        "simulator": simulator,
    }
    probes = [("p", {}), ("z", {}), ("z", {"drive": 1})]
    return Scenario(definition, sweep(probes, "XYZ", 4000, np.linspace(0, 9, 10).tolist()), 0)


@pytest.mark.parametrize(
    ("name", "value", "shape"),
    [
        ("fluctuation/Z5", 0.1, "gaussian"),
        ("fluctuation/Z5", 0.2, "two_point"),
        ("fluctuation/drive/X5", 0.08, "gaussian"),
        ("excitation/5", 0.02, None),
        ("dephasing/5", 0.08, None),
        ("p1_given_0_error/5", 0.05, None),
        ("Y5", 0.1, None),
    ],
)
def test_one_patch_adds_what_is_missing_and_clears_the_warning(name, value, shape):
    noisy = name.removeprefix("fluctuation/")
    scenario = qubit(truth={name: value}, shapes={noisy: shape} if shape else {})
    [batch] = scenario.batches()
    assert bench.warning(fitted(scenario.definition, batch), "model_misfit").parameters[0] == name
    fit, [patch] = cured(scenario.definition, batch)
    i = fit.model.index[name]
    assert abs(fit.mean[i] - value) < 4 * fit.sd[i] < value / 2
    assert not shape or patch["fluctuations"][noisy]["shape"] == shape


def test_a_misfit_that_nothing_explains_gets_no_advice():
    """Every seventh record has its bits the wrong way round."""
    records = [own.model_dump() for own in qubit().batches()[0].records]
    for record in records[::7]:
        record["counts"] = {"10"[int(bit)]: n for bit, n in record["counts"].items()}
    warning = bench.warning(fitted(qubit().definition, {"records": records}), "model_misfit")
    assert (warning.patch, warning.parameters) == (None, [])
    assert "no explanation" in warning.message


@pytest.mark.slow
def test_one_jumping_qubit_of_a_chip_is_found():
    definition, measurements = noisy_chip(27, 0)
    for preparation in definition["preparations"].values():
        del preparation["state_sd"]
    del definition["fluctuations"]
    definition["simulator"] = {"truth": {"fluctuation/Z12": 4}, "shapes": {"Z12": "two_point"}}
    [batch] = Scenario(definition, [m for m in measurements if not m.sequence], 0).batches()
    fit, [patch] = cured(definition, batch)
    assert "Z12" in patch["fluctuations"]
    assert len(patch["fluctuations"]) < 14
    assert fit.mean[fit.model.index["fluctuation/Z12"]] == pytest.approx(4, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("example", [idle_zz, idle_ring])
def test_real_idle_qubits_are_cured_without_a_further_term(shared, example):
    folder = shared / "hardware" / example.__name__.removeprefix("examples.").replace("_", "-")
    read = idle_zz.read_reference if example is idle_zz else idle_ring.read_rows
    records = list(map(example.record, example.read_rows(folder / "counts.csv")))
    fit, patches = cured(example.definition(read(folder / "reference.csv")), {"records": records})
    assert fit.findings.misfit.ratio < 1.15
    assert not any("hamiltonian" in patch for patch in patches)
    assert {own.shape for own in fit.model.fluctuations} == {"two_point"}
