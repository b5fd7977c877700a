"""A definition file with every kind of noise, through the commands."""

import json

import pytest
import yaml
from typer.testing import CliRunner

from obhl.cli import app
from obhl.cli.definition_file import read_definition
from tests.support.client_service import url
from tests.support.noise import NOISE
from tests.support.service import definition

__all__ = ["url"]

TOML = """
name = "noisy"
qubits = [7, 3]
hamiltonian = { sd = 0.1, terms = { Z7 = 0.9, Z3 = 0.5, "Z3 Z7" = 0.1 } }
preparations.plus = { kind = "quench", state = "+0", state_sd = 0.02 }
fluctuations.Z7 = { shape = "gaussian", size = { mean = 0.2, sd = 0.1 } }
lab.times = [0.3, 0.6, 0.9]

[dissipation]
decay = 0.1
excitation.3 = { mean = 0.02, sd = 0.01 }
jumps.common = { operator = { Z7 = 0.5, Z3 = [0, 0.5] }, rate = { mean = 0.05, sd = 0.02 } }
"""
DEFINITION = definition("noisy", **NOISE)
TEXTS = {"toml": TOML, "yaml": yaml.safe_dump(DEFINITION), "json": json.dumps(DEFINITION)}


def obhl(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("kind", TEXTS)
def test_it_is_read_created_and_printed(kind, url, tmp_path):
    (file := tmp_path / f"noisy.{kind}").write_text(TEXTS[kind])
    assert read_definition(file) == DEFINITION
    obhl("create", file, "--url", url)
    printed = obhl("estimate", "noisy", "--url", url)
    assert all(word in printed for word in ("excitation/3", "jump/common", "fluctuation/Z7", "T2*"))


def test_a_plan_forecasts_a_goal_on_the_noise(tmp_path):
    goal = 'goal = { terms = ["fluctuation/Z7", "jump/common"], sd = 0.015 }'
    (file := tmp_path / "noisy.toml").write_text(goal + TOML)
    forecast = json.loads(obhl("plan", file, "--devices", 1, "--json"))
    assert forecast["best_sd"] < 0.015 < forecast["prior_sd"]
    assert forecast["shots"] > 0
