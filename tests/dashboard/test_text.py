"""Users' text stays text.

The service takes no markup in names, and the page must not count on that. So an experiment is made
with placeholders, and its replies get the markup on their way to the browser.
"""

import json
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.service import batch, body, definition, fresh, refusal

pytestmark = pytest.mark.slow

MARKUP = """=<b>1</b><a href="planted">"2"</a><img src=planted onerror='planted=1'>&amp;%{x}"""
STANDIN = "standin"
PLANTED = "main b, [*|href=planted], [src=planted], tspan[style*=bold]"


def test_the_service_refuses_markup_in_a_name(http):
    assert "name" in refusal(http.post("/v1/experiments", json=definition(MARKUP)))


def test_markup_in_labels_is_shown_as_text(tab, http):
    named = definition(
        STANDIN,
        controls={STANDIN: {"sd": 0.01, "terms": {"Z7": 0.1, "Z3": 0.1}}},
        preparations={STANDIN: {"kind": "quench", "state": "00"}},
    )
    path = f"/v1/experiments/{STANDIN}"
    body(http.post("/v1/experiments", json=named), 201)
    records = [batch(n)["records"][0] | {"preparation": STANDIN} for n in range(3)]
    body(http.post(f"{path}/batches", json={"id": STANDIN, "records": records}), 201)
    body(http.post(f"{path}/recommendations", json={"worker": STANDIN}))
    assert fresh(http, path)["settled"]

    def mark_up(route):
        url = route.request.url
        url = (
            url.partition("?")[0] + f"?parameters={STANDIN}/Z7,X7" if "parameters=" in url else url
        )
        reply = http.get(url).json()
        if "warnings" in reply:
            reply["warnings"].append({"code": MARKUP, "message": MARKUP, "patch": {MARKUP: MARKUP}})
        route.fulfill(body=json.dumps(reply).replace(STANDIN, json.dumps(MARKUP)[1:-1]))

    page = tab.page
    page.route("**/v1/**", mark_up)
    tab.open(http)
    expect(page.get_by_role("link", name=MARKUP)).to_be_visible()

    name = f"{MARKUP}/Z7"
    tab.open(http, path, f"?group={quote(f'Control {MARKUP}')}&first={quote(name)}&second=X7")
    for panel in ("#parameters", "#batches", "#probes", "#recommendation", "#curves", "#device"):
        expect(page.locator(panel)).to_contain_text(MARKUP)
    expect(page.locator("#warnings")).to_contain_text(MARKUP)
    expect(page.locator("#trace .ytitle")).to_have_text(name)
    expect(page.locator("#ellipse .xtitle")).to_have_text(name)
    expect(page.locator("#intervals .xtick").last).to_contain_text(MARKUP)
    page.locator("#intervals .point").last.hover(force=True)
    expect(page.locator("#intervals .hovertext")).to_contain_text(MARKUP)
    assert f"'{name}" in [row["name"] for row in tab.download("#parameters")]
    page.get_by_role("button", name="Apply remedy").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"{MARKUP} = ")
    expect(page.locator("dialog pre *")).to_have_count(0)
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Retract").click()
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)

    assert page.evaluate("selector => document.querySelectorAll(selector).length", PLANTED) == 0
    assert page.evaluate("window.planted") is None
    tab.assert_clean()
    tab.excused = ("status of 422",)  # a last poll may now take the marked-up names to the service
    page.unroute_all(behavior="wait")


def test_markup_in_the_address_is_shown_as_text(tab, http):
    tab.excused = ("status of 404", "status of 422")
    page = tab.open(http, quote(MARKUP, safe=""))
    expect(page.get_by_role("link", name="All experiments")).to_be_visible()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("h1 *")).to_have_count(0)
