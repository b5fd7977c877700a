from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from obhl.store import Database, StoreError, batches, experiments, history, schema, tables
from obhl.store.database import Task
from obhl.store.experiments import Position
from tests.support.service import create, serving


@pytest.fixture
def database(new_database):
    """With one experiment, of id 1."""
    url = new_database()
    with serving(url) as http:
        create(http)
    with closing(Database(url)) as database:
        schema.require_current(database)
        yield database


@pytest.mark.parametrize("url", ["lab.db", "sqlite://", "sqlite:///:memory:", "mysql://a:secret@b"])
def test_a_url_that_will_not_do_is_refused_without_its_password(url):
    with pytest.raises(StoreError, match=r"sqlite:///lab\.db") as refused:
        Database(url)
    assert "secret" not in str(refused.value)


def test_commits_are_synchronous(database):
    asked = {"PRAGMA synchronous": 2, "PRAGMA journal_mode": "wal"}
    with database.writing(derived=True):
        pass
    with database.appending() as connection:
        for query, answer in (
            asked if database.is_sqlite else {"SHOW synchronous_commit": "on"}
        ).items():
            assert connection.exec_driver_sql(query).scalar() == answer


def test_a_reader_keeps_its_snapshot_and_blocks_no_writer(database):
    moment = datetime(2026, 1, 5, 12, 0, 0, 123456, timezone(timedelta(hours=2)))
    with database.reading() as reader:
        before = experiments.get(reader, 1)
        with database.writing() as writer:
            experiments.change(writer, 1, created_at=moment)
        assert experiments.get(reader, 1) == before
    with database.reading() as reader:
        stored = experiments.get(reader, 1).created_at
    assert (stored, stored.tzinfo) == (moment, UTC)


def test_a_claim_excludes_others_until_it_ends(database):
    url = database.url.render_as_string(hide_password=False)
    with closing(database if database.is_sqlite else Database(url)) as replica:
        with database.claim(Task.UPDATE, 1) as ours, replica.claim(Task.UPDATE, 1) as theirs:
            assert (ours, theirs) == (True, False)
            with replica.claim(Task.UPDATE, 2) as other, replica.claim(Task.RUN, 1) as run:
                assert (other, run) == (True, True)
        with replica.claim(Task.UPDATE, 1) as theirs:
            assert theirs


def test_any_two_points_of_the_log_differ_by_what_was_added_and_withdrawn(database, monkeypatch):
    monkeypatch.setattr(batches, "_PAGE_ROWS", 3)
    monkeypatch.setattr(batches, "_PAGE_BYTES", 5)
    points, standing, retractions, sequence = [(Position(1, 0, 0), set())], set(), 0, 0
    with database.writing() as connection:
        for event in (1, 2, 3, -2, 4, 5, -5, -1, 6, 7, 8, -7, -3):
            if event > 0:
                row = batches.BatchRow(
                    sequence := event, f"b{event}", 1, 1, None, *[tables.now()] * 2
                )
                batches.add(connection, 1, row, b"x" * event)
            else:
                batches.retract(connection, 1, -event, retractions := retractions + 1)
            standing = standing ^ {abs(event)}
            points.append((Position(1, sequence, retractions), standing))
    for i, (start, before) in enumerate(points):
        for end, after in points[i:]:
            added = [len(content) for _, content in batches.added(database, 1, start, end)]
            withdrawn = [row.sequence for row, _ in batches.withdrawn(database, 1, start, end)]
            assert (added, sorted(withdrawn)) == (sorted(after - before), sorted(before - after))


@pytest.mark.parametrize(("parameters", "updates"), [(2, 450), (60_000, 25)])
def test_history_is_bounded_in_rows_and_bytes(database, parameters, updates):
    with database.writing() as connection:
        for version in range(1, updates + 1):
            row = history.HistoryRow(version, 1, tables.now(), 1, 1, 1, 1, bytes(16 * parameters))
            history.add(connection, 1, row)
        kept = history.read(connection, 1, moments=True)
    assert (kept[0].version, kept[-1].version) == (0, updates)
    assert 12 <= len(kept) <= 200
    assert sum(len(row.moments) for row in kept) <= 16 * 2**20


@given(st.sets(st.integers(0, 10**6), min_size=2), st.integers(2, 10))
def test_thinning_keeps_both_ends(versions, count):
    kept = history.thinned(sorted(versions), count)
    assert (kept[0], kept[-1]) == (min(versions), max(versions))
    assert len(kept) == min(count, len(versions))
