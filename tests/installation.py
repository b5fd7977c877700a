"""The project as users get it, installed into empty environments.

These download packages and take minutes, so they run only when named: pytest tests/installation.py
"""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tests.compatibility.releases import PROGRAMS
from tests.support.databases import postgres  # noqa: F401
from tests.support.service import Served, body, client, create, serving

ROOT = Path(__file__).parents[1]
PINNED = ("-c", ROOT / "constraints.txt")
# The client allows older ones, but they have wheels only for Python 3.10.
OLDEST_WHEELS = {"numpy": "1.23.2"}


@pytest.fixture(autouse=True)
def away_from_the_source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)


def run(*command, status=0):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def pip(*arguments):
    return run(sys.executable, "-m", "pip", "--python", "env/bin/python", *arguments)


def installed(*requirements):
    """The `bin` folder of a new environment that holds just these."""
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    pip("install", "--no-compile", *requirements)
    return Path("env/bin").absolute()


def lowest_versions(folder):
    """Each library that users may install with this project, pinned to its lower bound."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    extras = project.get("optional-dependencies", {})
    optional = [text for name in extras.keys() - {"test", "lint", "docs"} for text in extras[name]]
    for requirement in map(Requirement, project["dependencies"] + optional):
        name, marker = requirement.name, requirement.marker
        if name != project["name"] and (marker is None or marker.evaluate()):
            bounds = [s.version for s in requirement.specifier if s.operator == ">="]
            assert bounds, f"{name} needs a lower bound"
            version = max(*bounds, OLDEST_WHEELS.get(name, "0"), key=Version)
            yield f"{name}[{','.join(requirement.extras)}]=={version}"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source archive, which must therefore be whole too."""
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def assert_runs_the_demo(programs):
    output = run(programs / "obhl", "demo")
    assert "87 of 87 couplings" in output
    assert "Warning" not in output


def assert_simulates_with_tenpy(http):
    model = {
        "qubits": 4,
        "hamiltonian": {"sd": 1, "family": {"graph": "chain"}},
        "preparations": {"ground": {"kind": "steady"}},
        "simulator": {"method": "mps"},
    }
    request = {"measurements": [{"preparation": "ground", "bases": "ZZZZ", "shots": 10}]}
    measured = body(http.post(f"{create(http, **model)}/simulator/measure", json=request))
    assert sum(measured["records"][0]["counts"].values()) == 10


def test_the_demo_runs_from_git():
    assert_runs_the_demo(installed(*PINNED, f"git+{ROOT.as_uri()}"))


def test_the_wheel_runs_and_names_the_remedy_when_obhl_client_damages_it(wheel):
    programs = installed(*PINNED, wheel)
    assert_runs_the_demo(programs)

    pip("install", "--no-deps", ROOT / "client")
    assert "obhl-client" not in run(programs / "obhl", "--help")
    with next(Path("env").glob("lib/*/site-packages/obhl_client/units.py")).open("a") as file:
        file.write("# as another version has it\n")
    assert "has overwritten" in run(programs / "obhl", "--help")

    pip("uninstall", "--yes", "obhl-client")
    for command in ([programs / "obhl", "serve"], [programs / "python", "-c", "import obhl.model"]):
        assert "--force-reinstall --no-deps" in run(*command, status=1).splitlines()[-1]
    pip("install", "--force-reinstall", "--no-deps", wheel)
    assert "has schema" in run(programs / "obhl", "db", "upgrade")


def test_the_lowest_allowed_versions_do_a_days_work(wheel, postgres, tmp_path):  # noqa: F811
    programs = installed(*lowest_versions(ROOT), wheel)
    python, obhl = programs / "python", programs / "obhl"
    for database in (f"sqlite:///{tmp_path}/lab.db", postgres.new_database()):
        flags = ["--root-path", "/lab"]
        with Served(database, tmp_path / "log", *flags, python=python) as server:
            run(python, PROGRAMS / "lab_day.py", server.url, tmp_path)
            assert "Z0 Z1" in run(obhl, "estimate", "steady", "--url", server.url)
            run(obhl, "db", "backup", database.partition(":")[0], "--database", database)
            with client(f"{server.url}/lab") as http:
                for page in ("", "dashboard/plotly.min.js", "docs/swagger-ui.css", "metrics"):
                    assert http.get(page).status_code == http.head(page).status_code == 200, page
                assert body(http.get("openapi.json"))["paths"]
                if database.startswith("sqlite"):
                    assert_simulates_with_tenpy(http)
    run(programs / "alembic", "--config", ROOT / "pyproject.toml", "upgrade", "head")
    for command in ("", "serve", "demo", "plan", "import", "db", "db rebuild"):
        assert "usage" in run(obhl, *command.split(), "--help").lower()
    run(obhl, "reproduce", "--quick", "--figure", "1", "--out", "figures")
    assert list(Path("figures").glob("*.png"))


def test_the_client_works_alone_on_its_lowest_allowed_versions(tmp_path):
    python = installed(*lowest_versions(ROOT / "client"), ROOT / "client") / "python"
    script = (
        "import importlib.util as u, obhl_client;"
        "print([m for m in ('obhl', 'scipy', 'fastapi', 'sqlalchemy', 'rich') if u.find_spec(m)])"
    )
    assert run(python, "-c", script).strip() == "[]"
    with serving(f"sqlite:///{tmp_path}/lab.db") as http:
        run(python, PROGRAMS / "lab_day.py", str(http.base_url), tmp_path)
