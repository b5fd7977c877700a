"""Public names and signatures, commands and flags, variables and routes all remain."""

import json
import re

import pytest

from tests.compatibility.releases import PROGRAMS, RELEASES, ROOT, TODAY, Tree

pytestmark = pytest.mark.slow


def surface(tree, *flags):
    return json.loads(tree.run(PROGRAMS / "surface.py", *flags))


def breaks(promised, present):
    for name, facts in promised.items():
        if name not in present:
            yield f"{name} is gone"
            continue
        for fact, value in facts.items():
            now = present[name].get(fact)
            if fact == "parameters" and now is not None:
                yield from (f"{name}: {change}" for change in narrowings(value, now))
            elif now != value:
                yield f"{name}: {fact} has changed"


def narrowings(before, after):
    """The ways in which a call that worked may now fail, or mean something else."""
    old, new = ({each["name"]: each for each in listed} for listed in (before, after))
    for name, now in new.items():
        if now["required"] and not old.get(name, {}).get("required"):
            yield f"{name} is now required"
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for aspect in ("position", "default"):
            if was[aspect] not in (None, new[name][aspect]):
                yield f"{name} has another {aspect}"


@pytest.fixture(scope="module")
def today():
    return surface(TODAY, "--reachable")


def test_all_that_a_release_made_public_remains(release, today):
    assert list(breaks(surface(release), today)) == []


def test_all_that_the_manual_calls_public_is_watched(today):
    section = (ROOT / "docs/architecture.md").read_text().partition("## What is public")[2]
    names = re.findall(r"`(obhl[._][\w.]+)`", section.partition("\n## ")[0])
    assert len(names) >= 9
    assert [name for name in names if not any(f"{n}.".startswith(f"{name}.") for n in today)] == []


def test_the_names_that_came_after_the_first_release_are_watched(today):
    assert today.keys() >= {
        "obhl.inference.Fit.predict",
        "obhl.inference.Fit.track",
        "obhl.inference.InputError is a ValueError",
        "obhl_client.models.ion_chain",
        "obhl_client.sequences.from_waveforms",
    }


def test_breaks_of_every_kind_are_noticed(tmp_path):
    edits = {
        "client/obhl_client/client.py": ("    truth = blocking", "    true_values = blocking"),
        "client/obhl_client/core/service.py": ("timeout: float = 30.0", "timeout: float = 3.0"),
        "client/obhl_client/schemas/batch.py": ("controls: Controls = {}", "controls: Controls"),
        "service/obhl/api/routes/queries.py": ("    order: Literal", "    sort: Literal"),
        "service/obhl/api/routes/service.py": ('"/readyz"', '"/ready"'),
        "service/obhl/api/settings.py": ("    blas_threads: int", "    threads: int"),
        "service/obhl/api/app.py": ("settings: Settings, *,", "*, settings: Settings,"),
        "service/obhl/api/server.py": ("create_app(settings,", "create_app(settings=settings,"),
        "service/obhl/cli/db.py": ('"OBHL_DATABASE"', '"OBHL_DB"'),
    }
    first = Tree.of_commit(RELEASES[0], tmp_path)
    promised = surface(first)
    for file, edit in edits.items():
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(*edit))
    assert set(breaks(promised, surface(first, "--reachable"))) >= {
        "obhl_client.Experiment.truth is gone",
        "obhl_client.Client: timeout has another default",
        "obhl_client.schemas.batch.Record: controls is now required",
        "GET /v1/experiments/{name}/batches: order is gone",
        "GET /readyz is gone",
        "obhl serve --blas-threads is gone",
        "obhl serve reads OBHL_BLAS_THREADS is gone",
        "obhl.api.create_app: settings has another position",
        "obhl db backup reads OBHL_DATABASE is gone",
    }
