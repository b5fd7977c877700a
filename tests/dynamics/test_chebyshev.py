"""The compiled series against dense exponentials and their Frechet derivatives."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet

from obhl.dynamics import Propagator, Subsystem
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.subsystem import Jump
from obhl.pauli import Pauli


def propagator(**settings):
    """Three driven, coupled qubits that decay and dephase: 64 strings."""
    letters = [{q: p} for q in range(3) for p in "XZ"] + [{0: "X", 1: "Y"}, {1: "Z", 2: "Z"}]
    jumps = [make(q) for make in (Jump.decay, Jump.dephasing) for q in range(3)]
    subsystem = Subsystem(3, tuple(map(Pauli.from_letters, letters)), tuple(jumps))
    return Propagator(subsystem, DynamicsSettings(**settings))


@pytest.mark.parametrize(
    ("rate", "latest", "single", "tolerance"),
    [
        (0.003, 30, False, 1e-10),
        (0.003, 30, True, 2e-5),
        (0.02, 30, True, 1e-4),
        (30, 1, True, 1e-6),
    ],
)
def test_states_and_derivatives(rate, latest, single, tolerance, monkeypatch):
    monkeypatch.setattr("obhl.dynamics.strings._by_spectrum", None)
    own, rng = propagator(single_precision=single), np.random.default_rng(0)
    coefficients = np.append(rng.normal(size=8), rate * rng.uniform(0.5, 1, 6))
    learned, scales = np.array([0, 3, 7, 8, 13]), rng.uniform(0.5, 2, 5)
    times, before = np.array([latest, 0, 1e-9, -0.3, latest / 3]), rng.normal(size=(64, 2, 8))
    gap = partial(own.gap, coefficients)

    after, _ = own.flow.advanced(before, coefficients, times, learned, scales, gap)

    for time, found in zip(times, after, strict=True):
        generators = own.flow.generators.dense() * time
        generators[8:] *= time > 0  # dissipation does not run backwards
        total = np.tensordot(coefficients, generators, 1)
        expected = np.tensordot(expm(total), before, 1)
        for column, (k, scale) in enumerate(zip(learned, scales, strict=True), 1):
            expected[..., column] += scale * expm_frechet(total, generators[k])[1] @ before[..., 0]
        errors = abs(found - expected).max(axis=(0, 1)) / abs(expected).max(axis=(0, 1))
        assert errors[0] < max(1e-10, tolerance * (rate > 1))
        assert errors.max() < tolerance
