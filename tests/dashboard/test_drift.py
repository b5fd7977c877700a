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
    expect(page.locator("#warnings")).to_contain_text("The device has jumped")
    expect(page.locator("#summary")).to_contain_text("Lapsed")
    expect(page.get_by_role("button", name="Recommend")).to_be_enabled()
