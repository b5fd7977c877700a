"""Remedies, residuals, and what the page shows of noise."""

import numpy as np
import pytest
from playwright.sync_api import expect

from obhl_client.tables import to_precision
from tests.support.noise import NOISE, RAMSEY, ramsey_records
from tests.support.service import body, create, fresh, serving

pytestmark = pytest.mark.slow


def test_a_remedy_is_shown_refused_or_applied(tab, tmp_path):
    tab.excused = ("status of 401", "status of 409", "ERR_CONNECTION")
    with serving(f"sqlite:///{tmp_path}/lab.db", token="writes", read_token="reads") as http:
        http.headers["Authorization"] = "Bearer writes"
        path = create(http, **RAMSEY)
        body(http.post(f"{path}/batches", json={"records": ramsey_records()}), 201)
        [patch] = [w["patch"] for w in fresh(http, path)["warnings"] if w["patch"]]
        page = tab.open(http, path)
        remedy, dialog = page.get_by_role("button", name="Apply remedy"), page.get_by_role("dialog")

        def offer(token):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")

        def answer(verb):
            remedy.click()
            size = patch["fluctuations"]["Z7"]["size"]
            expect(dialog).to_contain_text(f"fluctuations.Z7.size = {size['mean']} ± {size['sd']}")
            dialog.get_by_role("button", name=verb).click()

        offer("reads")
        expect(page.get_by_text("Read-only")).to_be_visible()
        expect(remedy).to_be_disabled()
        page.get_by_role("button", name="Forget token").click()
        offer("writes")

        curves = body(http.get(f"{path}/curves"))["curves"]
        expect(page.locator("#curves figcaption")).to_have_text(
            [
                f"⟨{c['observable']}⟩ plus{', then echo' * bool(c['sequence'])}"
                f"χ²/n {c['misfit']:.1f}"
                for c in curves
            ]
        )
        drawn = {trace["name"]: trace["y"] for trace in tab.figure("#curves")["traces"]}
        assert drawn["residuals"] == curves[0]["residuals"]
        band = np.outer([-1.96, 1.96], curves[0]["fitted_sds"]) + curves[0]["fitted_means"]
        np.testing.assert_allclose([drawn["low"], drawn["high"]], band.clip(-1, 1))
        assert sorted(row[0] for row in tab.rows("#probes")) == ["plus", "plus, then echo"]

        def refuse(route):
            is_patch = route.request.method == "PATCH"
            route.fulfill(status=409, json={"detail": "Not now."}) if is_patch else route.fallback()

        answer("Cancel")
        page.route(f"**{path}", refuse)
        answer("Apply")
        expect(page.get_by_role("alert")).to_contain_text("Not now.")
        page.unroute_all(behavior="wait")
        assert body(http.get(path))["revision"] == 1

        answer("Apply")
        expect(page.locator("#parameters")).to_contain_text("fluctuation/Z7")
        expect(remedy).to_have_count(0)
        assert body(http.get(path))["fluctuations"] == patch["fluctuations"]


def test_noise_is_listed_and_mapped(tab, http):
    doubtful = {"Z3": {"shape": "two_point", "size": {"mean": 0, "sd": 0.1}}}
    path = create(
        http,
        **NOISE | {"fluctuations": NOISE["fluctuations"] | doubtful},
        units={"frequency": "rad/us", "time": "us"},
        readout={"7": {"p1_given_0": 0.01}, "3": {"p1_given_0": {"mean": 0.04, "sd": 0.01}}},
    )
    estimate = fresh(http, path)
    named = {parameter["name"]: parameter for parameter in estimate["parameters"]}
    page = tab.open(http, path, "?place=3&group=Fluctuations")
    sd = named["fluctuation/Z3"]["sd"]
    limit = f"< {to_precision(1.96 * sd, sd)}"
    expect(page.locator(".readout")).to_have_text(f"Qubit 3: fluctuation/Z3 {limit} rad/µs")
    rows = {row[0]: row[1:4] for row in tab.rows("#parameters")}
    assert rows["fluctuation/Z3"] == [limit, to_precision(sd, sd), "rad/µs"]
    assert rows["excitation/3"][2] == rows["jump/common"][2] == "1/µs"
    saved = {row["name"]: row for row in tab.download("#parameters")}
    assert float(saved["fluctuation/Z3"]["low_95"]) == 0

    for row, qubit in zip(tab.download("#coherence"), estimate["coherence"], strict=True):
        assert float(row["t2_star_value"]) == qubit["t2_star"]["value"]
    cells = tab.rows("#coherence")[1]
    quantity = page.get_by_label("Quantity on the map")
    for name, value, span in zip(("T1", "T2", "T2*"), cells[1::2], cells[2::2], strict=True):
        quantity.select_option(label=name)
        reading = f"Qubit 3: {name} = {value} µs, 95% interval {span}"
        expect(page.locator(".readout")).to_have_text(reading)
    quantity.select_option(label="Readout error P(1|0)")
    expect(page.locator(".readout")).to_have_text("Qubit 3: P(1|0) = 0.040 ± 0.010")
    for place, paint in {"3": "high) 100%", "7": "low) 100%"}.items():
        assert paint in page.locator(f"[data-place='{place}']").get_attribute("style")
    expect(quantity.locator("option")).to_have_count(5)  # no qubit has a P(0|1)
