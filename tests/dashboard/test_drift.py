from datetime import datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.drifting import qubit, scans
from tests.support.service import body, fresh

pytestmark = pytest.mark.slow


def test_a_drifting_parameter_is_drawn_against_the_clock_with_its_jump(tab, http):
    path = "/v1/experiments/drifting"
    body(http.post("/v1/experiments", json=qubit(goal={"sd": 0.05}, simulator={})), 201)
    values = 1.2 + 0.02 * np.sin(np.arange(24) / 4) + 0.1 * (np.arange(24) > 21)
    for batch in scans(values, np.random.default_rng(0)):
        body(
            http.post(
                f"{path}/batches",
                content=batch.model_dump_json(),
                headers={"content-type": "application/json"},
            ),
            201,
        )
    fresh(http, path)
    page, track = tab.open(http, path), body(http.get(f"{path}/track"))
    expect(page.locator("#track .reading")).to_contain_text("1 jump")
    low, high, line, _ = tab.figure("#track")["traces"]
    assert line["y"] == track["means"]["Z0"]
    assert np.subtract(high["y"], low["y"]) == pytest.approx(
        3.92 * np.array(track["sds"]["Z0"]), rel=1e-3
    )
    expect(page.locator("#track .shapelayer path")).to_have_count(1)
    [span], [jump] = tab.figure("#track")["layout"]["shapes"], track["jumps"]
    drawn = np.datetime64(span["x1"]) - np.datetime64(span["x0"])
    assert drawn == datetime.fromisoformat(jump["time"]) - datetime.fromisoformat(jump["after"])
    assert tab.figure("#trace")["layout"].get("shapes", []) == []  # no one truth for all times
    expect(page.locator("#warnings")).to_contain_text("The device has jumped")
    expect(page.locator("#summary")).to_contain_text("LapsedDrift undid it at")
    expect(page.locator("#recommendation")).to_contain_text("Drift has undone the goal")
    expect(page.locator("#warnings")).not_to_contain_text("+00:00")
    expect(page.get_by_role("button", name="Recommend")).to_be_enabled()
