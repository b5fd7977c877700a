"""Each stack's example finds what was put into its emulator."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def learn(url, client, tmp_path):
    def learn(name):
        example = EXAMPLES / f"{name.replace('-', '_')}.py"
        command = [sys.executable, example, "--seed", "0", "--url", url]
        script = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert script.returncode == 0, script.stderr
        estimate = client.experiment(name).estimate()
        assert estimate.warnings == []
        return estimate, script.stdout

    return learn


def assert_found(estimate, truth, *, narrower):
    for name, value in truth.items():
        found = estimate[name]
        assert abs(found.mean - value) < 3.5 * found.sd, name
        assert found.sd < found.prior_sd / narrower, name
        assert abs(found.prior_mean - value) > 4 * found.sd, name


@pytest.mark.slow
def test_qiskit_backend(learn):
    estimate, _ = learn("qiskit-backend")
    truth = {"N2": 21, "N3": -34, "N4": 12, "N2 N3": -66, "N3 N4": -31}
    assert_found(estimate, truth, narrower=30)
    assert_found(estimate, {"decay/2": 1 / 70, "p1_given_0_error/2": 0.04 - 0.0702}, narrower=3)
    assert {probe.sequence for probe in estimate.probes} == {None, "echo"}


@pytest.mark.slow
def test_qibolab_emulator(learn):
    """The truth by perturbation theory, in kHz: the levels that are J or sqrt(2) J apart repel."""
    estimate, _ = learn("qibolab-emulator")
    exchange, apart, anharmonicity = 4e3, 399_250, -300e3
    shift = exchange**2 / apart
    zz = 2 * exchange**2 * (1 / (apart - anharmonicity) - 1 / (apart + anharmonicity))
    assert_found(estimate, {"N0": 450 - shift, "N1": shift - 300, "N0 N1": zz}, narrower=15)


@pytest.mark.slow
def test_xarray_sweep(learn):
    estimate, printed = learn("xarray-sweep")
    assert "lost 200 shots" in printed
    assert_found(estimate, {"N0": 42, "N1": -17, "N0 N1": 58}, narrower=100)


@pytest.mark.parametrize(
    ("example", "package"),
    [
        ("qiskit_backend", "qiskit"),
        ("qiskit_backend", "qiskit-aer"),
        ("qibolab_emulator", "qibolab"),
        ("qibolab_emulator", "qutip"),
        ("xarray_sweep", "xarray"),
    ],
)
def test_an_example_names_the_package_that_it_lacks(example, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    with pytest.raises(ImportError, match=f"pip install {package}$"):
        runpy.run_path(str(EXAMPLES / f"{example}.py"))
