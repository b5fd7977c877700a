"""The line that tells how far a long update has come."""

import threading

import pytest
from playwright.sync_api import expect

from obhl.inference import Learner
from obhl.lab import WorkLimits
from tests.support.service import batch, body, create, fresh, serving

pytestmark = pytest.mark.slow


def test_a_long_update_shows_its_progress_until_it_ends(tab, tmp_path, monkeypatch):
    tab.excused = ("ERR_CONNECTION",)
    monkeypatch.setattr("obhl.api.app.WorkLimits", lambda: WorkLimits(report_seconds=0))
    add, released = Learner.add, threading.Event()

    def held_at_the_third(learner, one):
        assert one.id != "b2" or released.wait(60)
        add(learner, one)

    with serving(f"sqlite:///{tmp_path}/lab.db") as http:
        path = create(http, batches=3)
        body(http.post(f"{path}/batches", json=batch(3)), 201)
        fresh(http, path)
        tab.open(http, path)
        monkeypatch.setattr(Learner, "add", held_at_the_third)
        body(http.patch(path, json={"hamiltonian": {"sd": 0.3}}))
        notes = tab.tile("Shots").locator(".caption")
        try:
            expect(notes).to_have_text("4 batches · 4 pending · reading, 2 of 4, begun just now")
        finally:
            released.set()
        expect(notes).to_have_text("4 batches · last one just now")
