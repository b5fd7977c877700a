"""The project as users get it, installed into empty environments.

These download packages and take minutes, so they run only when named: pytest tests/installation.py
"""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    done = subprocess.run(
        command, cwd=cwd, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed(requirement, folder):
    """The `bin` folder of a new environment that holds just this."""
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "env/bin/python")
    run(*pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", requirement, cwd=folder)
    return folder / "env/bin"


def wheel(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", [wheel, lambda _: f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_the_demo_runs_from_another_folder(source, tmp_path):
    output = run(installed(source(tmp_path), tmp_path) / "obhl", "demo", cwd=tmp_path)
    assert "87 of 87 couplings" in output
    assert "Warning" not in output


def test_the_client_installs_alone(tmp_path):
    script = (
        "import importlib.util as u, obhl_client;"
        "print([m for m in ('obhl', 'scipy', 'fastapi', 'sqlalchemy', 'rich') if u.find_spec(m)])"
    )
    python = installed(ROOT / "client", tmp_path) / "python"
    assert run(python, "-c", script, cwd=tmp_path).strip() == "[]"
