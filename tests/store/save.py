"""Save a database of the current schema, after adding a migration: python -m tests.store.save"""

import re
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from obhl.store import schema
from tests.support.databases import Postgres
from tests.support.service import batch, body, definition, fresh, serving


def fill(http):
    path = "/v1/experiments/rabi"
    body(http.post("/v1/experiments", json=definition(simulator={})), 201)
    body(http.post(f"{path}/recommendations", json={"worker": "a"}))
    for number in range(4):
        body(http.post(f"{path}/batches", json=batch(number)), 201)
    body(http.delete(f"{path}/batches/b1"))
    body(http.patch(path, json={"hamiltonian": {"terms": {"Z3 Z7": {"sd": 0.01}}}}))
    fresh(http, path)
    return path


def sqlite_dump():
    with tempfile.TemporaryDirectory() as folder:
        with serving(f"sqlite:///{folder}/lab.db") as http:
            fill(http)
        with closing(sqlite3.connect(f"{folder}/lab.db")) as connection:
            return "\n".join(connection.iterdump()) + "\n"


def postgres_dump():
    cluster = Postgres()
    try:
        with serving(url := cluster.new_database()) as http:
            fill(http)
        dump = subprocess.check_output([cluster.programs / "pg_dump", "--no-owner", url], text=True)
    finally:
        cluster.remove()
    return re.sub(r"^(--.*|\\(un)?restrict .*|)\n", "", dump, flags=re.MULTILINE)


if __name__ == "__main__":
    for kind, dump in (("sqlite", sqlite_dump), ("postgresql", postgres_dump)):
        name = f"{schema.known_revisions()[0]}.{kind}.sql"
        (Path(__file__).with_name("saved") / name).write_text(dump())
