"""The closed loops against Pulser's and Braket's own emulators."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def run(url, monkeypatch):
    """In this process, which saves importing the stack again."""

    def run(example):
        monkeypatch.setattr(sys, "argv", [example, "--url", url, "--seed", "0"])
        return runpy.run_path(str(EXAMPLES / example), run_name="__main__")["TRUTH"]

    return run


def assert_recovered(estimate, truth):
    assert estimate.warnings == []
    found = [estimate[name] for name in truth]
    misses = np.array([(p.mean - truth[p.name]) / p.sd for p in found])
    assert abs(misses).max() < 4, dict(zip(truth, misses, strict=True))
    assert max(p.sd / p.prior_sd for p in found) < 0.3
    assert min(abs(p.prior_mean - truth[p.name]) / p.sd for p in found) > 4


@pytest.mark.slow
def test_pulser_loop(run, client):
    truth = run("pulser_loop.py")
    assert_recovered(client.experiment("pulser-loop").estimate(), truth)


@pytest.mark.slow
def test_braket_analog(run, client, capsys):
    truth = run("braket_analog.py")
    estimate = client.experiment("braket-analog").estimate()
    assert_recovered(estimate, truth)
    dropped = int(re.search(r"Dropped (\d+) shots", capsys.readouterr().out)[1])
    assert dropped > 0
    assert estimate.shots + dropped == 3 * 2500


@pytest.mark.parametrize(
    ("example", "module", "package"),
    [
        ("pulser_loop.py", "pulser", "pulser"),
        ("braket_analog.py", "braket.ahs", "amazon-braket-sdk"),
    ],
)
def test_an_example_says_what_to_install(example, module, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"^this example needs .* pip install {package}$"):
        runpy.run_path(str(EXAMPLES / example))
