"""The lab's own names for its qubits, wherever the page names one. They stay text."""

import pytest
from playwright.sync_api import expect

from tests.support.service import body, create, eventually, fresh

pytestmark = pytest.mark.slow

FORMULA, MARKUP = "=A1", "<img src=planted><b>2</b>"


def test_a_renaming_shows_in_every_panel_without_a_reload(tab, http):
    wrong = {"X7": {"mean": 0.5, "sd": 0.001}, "X3": 0.5, "Z3 Z7": {"mean": 0, "sd": 0.01}}
    path = create(
        http,
        batches=6,
        hamiltonian={"sd": 0.2, "terms": wrong},
        dissipation={"decay": {"mean": 0.001, "sd": 0.001}},
        lab={"times": [0.3], "max_region": 1},
    )
    fresh(http, path)
    [measured, *_] = body(http.post(f"{path}/recommendations"))["measurements"]
    page = tab.open(http, path, "?first=X3&place=3-7")
    expect(page.locator(".map .qubit")).to_have_text(["7", "3"])
    assert "qubit_names" not in tab.download("#parameters")[0]
    names = {7: FORMULA, 3: MARKUP}
    body(http.patch(path, json={"qubit_names": names}))

    expect(page.locator(".map .qubit")).to_have_text([FORMULA, "<im…</b>"])
    expect(page.locator(".readout")).to_contain_text(f"Bond {MARKUP}\N{EN DASH}{FORMULA}: Z3 Z7 =")
    assert [row[:2] for row in tab.rows("#parameters")] == [["Z3 Z7", f"{MARKUP}, {FORMULA}"]]
    page.locator("#parameters").get_by_role("button", name=FORMULA).click()
    expect(page.locator("#trace .reading")).to_contain_text(f"X3 ({MARKUP}) = ")
    expect(page.locator("#intervals .xtick").first).to_have_text(f"X7 ({FORMULA})")
    expect(page.locator("#warnings .tag").first).to_contain_text(FORMULA)
    expect(page.locator("#curves")).to_contain_text(f"⟨Z3⟩ ({MARKUP}) zeros")
    assert names[measured["qubits"][0]] in [row[1] for row in tab.rows("#recommendation")]
    assert [row[0] for row in tab.rows("#coherence")] == [FORMULA, MARKUP]
    saved = [(row["qubit"], row["qubit_name"]) for row in tab.download("#coherence")]
    assert saved == [("7", f"'{FORMULA}"), ("3", MARKUP)]

    page.get_by_label("Search parameters").fill("x =a1")
    eventually(lambda: [row[0] for row in tab.rows("#parameters")] == ["X7"])
    assert tab.download("#parameters")[0]["qubit_names"] == f"'{FORMULA}"
    page.get_by_label("Search parameters").fill(MARKUP)
    eventually(lambda: [row[0] for row in tab.rows("#parameters")] == ["X3", "Z3 Z7", "decay/3"])
    expect(page.locator("main b, main img")).to_have_count(0)
