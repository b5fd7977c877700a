"""Departures that chi-square alone would dilute among many good rows."""

import numpy as np
import pytest

from tests.support.fringes import fitted, qubit, ramsey, record, warnings_of

TIMES = np.linspace(0.02, 4, 400)
DECAYING = qubit({"Z0": (1, 0.2)}, dissipation={"dephasing": {"mean": 0.2, "sd": 0.2}})


def fading(time):
    return np.exp(-0.2 * time)


def misfit_of(definition, records):
    fit = fitted(definition, records)
    assert fit.findings.misfit.p_value > 1e-4
    return fit, warnings_of(fit).get("model_misfit")


def test_one_bad_record_among_hundreds():
    rng = np.random.default_rng(0)
    records = ramsey(rng, 1, TIMES, 1000, envelope=fading)
    records.append(record(rng, fading(2.5) * np.cos(5) + 0.25, 1000, 2.5, "X"))
    _, warning = misfit_of(DECAYING, records)
    assert "one mean of s0 at the time 2.5 lies" in warning.message


def test_a_slight_loss_of_contrast():
    records = ramsey(np.random.default_rng(0), 1, TIMES, 200, envelope=lambda t: 0.97 * fading(t))
    _, warning = misfit_of(DECAYING, records)
    assert warning.qubits == [0]
    assert warning.patch


def test_a_few_shots_at_another_amplitude_expose_compression():
    rng = np.random.default_rng(0)
    drive = {"drive": {"terms": {"X0": {"mean": 1, "sd": 0.05}}}}
    records = [
        record(rng, mean(2 * a * (1 - 0.014 * a * a) * t), shots, t, basis, controls={"drive": a})
        for a, shots in ((1, 1000), (0.5, 40))
        for t in np.linspace(0.1, 10, 200)
        for basis, mean in (("Z", np.cos), ("Y", lambda angle: -np.sin(angle)))
    ]
    fit, warning = misfit_of(qubit({"Z0": (0, 0)}, ["0"], controls=drive), records)
    assert "drive/X0" in warning.message
    i = fit.model.index["drive/X0"]
    assert abs(fit.mean[i] - 1) < 3 * fit.sd[i]


def test_an_offset_of_the_times_is_found_and_patched():
    rng = np.random.default_rng(0)
    records = [
        own | {"time": own["time"] - 0.025}
        for own in ramsey(rng, 1, TIMES + 0.025, 200, envelope=fading)
    ]
    _, warning = misfit_of(DECAYING, records)
    assert list(warning.patch) == ["time_offset"]


@pytest.mark.parametrize("shots", [1, 3, 1000])
def test_a_right_model_raises_none_of_them(shots):
    for seed in range(8):
        rng = np.random.default_rng([seed, shots])
        records = ramsey(rng, rng.normal(1, 0.2), TIMES[::10], shots, envelope=fading)
        fit = fitted(DECAYING | {"goal": {"sd": 1}}, records)
        assert not fit.findings.warnings
