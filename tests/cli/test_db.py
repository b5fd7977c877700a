import inspect
import socket
import subprocess
import sys
from contextlib import closing

import pytest
from typer.testing import CliRunner

from obhl.cli import app, db
from obhl.store import Database, tables
from obhl.store.database import DEFAULT_URL
from tests.support.databases import new_database, postgres, postgres_programs  # noqa: F401
from tests.support.service import assert_same_estimate, batch, body, create, fresh, serving


@pytest.fixture
def database(new_database):  # noqa: F811
    return new_database()


@pytest.fixture
def spare(new_database):  # noqa: F811
    return new_database()


def obhl(*arguments, status=0, **environment):
    result = CliRunner().invoke(app, arguments, env=environment, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_upgrade_prepares_a_database_for_a_service_that_does_not_migrate(database):
    refused = obhl("serve", "--port=0", "--no-migrate", status=1, OBHL_DATABASE=database)
    assert "obhl db upgrade" in refused
    obhl("db", "upgrade", OBHL_DATABASE=database)
    with serving(database, migrate=False) as http:
        assert fresh(http, create(http, batches=1))["shots"] == 200


@pytest.mark.slow
def test_a_backup_made_while_serving_is_a_whole_database(database, spare, tmp_path):
    target = tmp_path / "backup"
    with serving(database) as http:
        path = create(http, batches=3)
        estimate = fresh(http, path)
        obhl("db", "backup", str(target), "--database", database)
        body(http.post(f"{path}/batches", json=batch(3)), 201)
    assert "exists" in obhl("db", "backup", str(target), "--database", database, status=1)
    if database.startswith("sqlite"):
        spare = f"sqlite:///{target}"
    else:
        subprocess.run([postgres_programs() / "pg_restore", "-d", spare, target], check=True)
    with serving(spare) as http:
        assert fresh(http, path) == estimate


def test_rebuild_replaces_state_that_is_wrong_beside_a_running_service(database):
    with serving(database) as http, closing(Database(database)) as store:
        path = create(http, batches=3)
        estimate = fresh(http, path)
        with store.writing() as connection:
            connection.execute(tables.parts.delete())
            connection.execute(tables.estimates.update().values(batches=99))
        assert "3 batches" in obhl("db", "rebuild", path.split("/")[-1], "--database", database)
        assert_same_estimate(fresh(http, path), estimate)
        body(http.post(f"{path}/batches", json=batch(3)), 201)
        assert_same_estimate(fresh(http, path), fresh(http, create(http, batches=4)))
    assert "nameless" in obhl("db", "rebuild", "nameless", "--database", database, status=1)


def test_serve_explains_what_keeps_it_from_starting(tmp_path):
    (tmp_path / "notes").write_text("no database" * 100)
    assert "needs a token" in obhl("serve", "--host", "0.0.0.0", status=1)
    assert "max_qubits" in obhl("serve", status=1, OBHL_MAX_QUBITS="many")
    for file, complaint in (("notes", "not a database"), ("absent/lab.db", "unable to open")):
        url = f"sqlite:///{tmp_path}/{file}"
        assert complaint in obhl("serve", "--port=0", "--database", url, status=1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in obhl("serve", f"--port={taken.getsockname()[1]}", status=1)


def test_the_command_starts_without_the_heavy_libraries():
    heavy = "{'scipy', 'sqlalchemy', 'fastapi'}"
    script = f"import sys, obhl.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_its_default_database_is_that_of_the_service():
    assert inspect.signature(db.upgrade).parameters["database"].default == DEFAULT_URL
