import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def run(url, tmp_path):
    def run(example, *arguments):
        command = [sys.executable, EXAMPLES / example, *arguments, "--url", url]
        script = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert script.returncode == 0, script.stderr
        return script.stdout

    return run


def misses_in_sd(estimate, truth):
    return [abs(estimate[term].mean - value) / estimate[term].sd for term, value in truth.items()]


@pytest.mark.slow
def test_closed_loop(run, client):
    assert "goal reached" in run("closed_loop.py")
    experiment = client.experiment("closed-loop")
    estimate = experiment.estimate()
    assert estimate.progress.worst_sd <= 0.01
    # The shots are new every time: one of 27 couplings passes 5 sd once in 60,000 runs.
    assert max(misses_in_sd(estimate, experiment.truth())) < 5


@pytest.mark.slow
def test_qiskit_aer(run, client):
    run("qiskit_aer.py", "--seed", "0")
    estimate = client.experiment("qiskit-aer").estimate()
    truth = {"Z0": 0.5, "X1": -0.3, "Y2": 0.2, "X3": 0.1}
    truth |= {"X0 X1": 0.4, "Y1 Z2": -0.25, "Z2 Z3": 0.15, "X2 Y3": -0.35}
    assert estimate.progress.worst_sd <= 0.002
    assert estimate.warnings == []
    assert max(misses_in_sd(estimate, truth)) < 3.5


@pytest.mark.slow
def test_cross_resonance(run, client, shared):
    for _ in range(2):
        assert "Dutt" in run("cross_resonance.py", shared / "hardware" / "cross-resonance")
    estimate = client.experiment("cross-resonance-0.30").estimate()
    published = {"X1": -4.568, "Y1": -1.465, "Z1": -0.290}
    published |= {"Z0 X1": 6.500, "Z0 Y1": 1.391, "Z0 Z1": 0.414}
    assert estimate.couplings() == pytest.approx(published, abs=0.1)
    assert (estimate.shots, estimate.settled) == (2 * 3 * 81 * 512, True)


@pytest.mark.slow
def test_idle_zz(run, client, shared):
    assert "Warning model_misfit" in run("idle_zz.py", shared / "hardware" / "idle-zz")
    estimate = client.experiment("idle-zz").estimate()
    assert estimate["Z22 Z23"].mean == pytest.approx(-19.72, abs=0.6)
    assert estimate["Z23 Z24"].mean == pytest.approx(-15.31, abs=0.6)


@pytest.mark.slow
def test_idle_ring(run, client, shared):
    assert "Warning model_misfit" in run("idle_ring.py", shared / "hardware" / "idle-ring")
    estimate = client.experiment("idle-ring").estimate()
    assert estimate["Z4 Z5"].mean == pytest.approx(-19.22, abs=0.8)
    assert estimate["Z15 Z22"].mean == pytest.approx(-71.3, abs=2.5)
    assert estimate.probes[0].simulated_by == ["closure"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("idle-zz", [1.65, 1.13, 2.88]),
        ("idle-ring", [1.13, 3.13, 5.54, 0.63, 1.1, 1.42, 1.6, 2.52, 1.95, 1.1, 1.56, 3.95]),
    ],
)
def test_idle_qubits_fit_with_their_jumps_and_an_imperfect_start(run, client, shared, name, sizes):
    run(f"{name.replace('-', '_')}.py", shared / "hardware" / name, "--noise")
    estimate = client.experiment(f"{name}-noise").estimate()
    assert (estimate.misfit.ratio < 1.15, estimate.warnings) == (True, [])
    found = [own.mean for own in estimate.parameters if own.kind == "fluctuation"]
    assert math.dist(found, sizes) < 0.6 * len(sizes) ** 0.5
    assert all(own.t2_star.value <= (own.t2.value or math.inf) for own in estimate.coherence)


@pytest.mark.slow
def test_ions(run, client, shared):
    printed = run("ions.py", shared / "hardware" / "ions")
    assert float(re.search(r"lie ([\d.]+)% from the published", printed)[1]) < 8
    assert client.experiment("ions").estimate().shots_used == 6 * 250 * 150


@pytest.mark.slow
def test_ions_as_a_power_law(run, client, shared):
    run("ions.py", shared / "hardware" / "ions", "--power-law")
    estimate = client.experiment("ions-law").estimate()
    assert estimate["J0"].mean == pytest.approx(422, abs=12)
    assert estimate["alpha"].mean == pytest.approx(1.28, abs=0.07)


@pytest.mark.slow
def test_rydberg(run, client, shared):
    for more in ([], ["--noise"]):
        assert "QuEra" in run("rydberg.py", shared / "hardware" / "rydberg", *more)
    plain, pair, noisy = (
        client.experiment(f"rydberg-{name}").estimate()
        for name in ("ramsey", "pair", "ramsey-noise")
    )
    assert plain["offset"].mean == pytest.approx(0.38, abs=0.03)
    assert pair["gain"].mean == pytest.approx(1.065, abs=0.03)
    assert list(plain.warnings[0].patch["fluctuations"]) in (["offset"], ["N0"])  # N0 is -offset
    assert noisy["fluctuation/offset"].mean == pytest.approx(0.43, abs=0.03)
    assert noisy.misfit.ratio < 3.3
