"""Each panel shows what the API says, and keeps what the user has done."""

import re
from collections import Counter

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.service import batch, body, create, eventually, fresh

pytestmark = pytest.mark.slow

UNITS = {"frequency": "rad/us", "time": "us"}
RATES = {"decay": {"mean": 0.01, "sd": 0.02}, "dephasing": {"mean": 0.2, "sd": 0.01}}


def chain(http, qubits, **changes):
    hamiltonian = {"family": {"graph": "chain"}, "sd": 0.5, "terms": {"Z2 Z3": -4.0, "X1": 2.0}}
    preparations = {"zeros": {"kind": "quench", "state": "0" * qubits}}
    return create(
        http, qubits=qubits, hamiltonian=hamiltonian, preparations=preparations, **changes
    )


def test_charts_and_tables_hold_the_apis_numbers(tab, http):
    path = create(http, batches=9, units=UNITS, dissipation=RATES, simulator={})
    estimate, truth = fresh(http, path), body(http.get(f"{path}/simulator/truth"))["truth"]
    by_name = {parameter["name"]: parameter for parameter in estimate["parameters"]}
    page = tab.open(http, path, "?first=X7")
    page.get_by_label("Second parameter").fill("Decay/7")
    expect(page.locator("#ellipse .ytitle")).to_have_text("decay/7 (1/µs)")
    expect(page.locator("#parameters th.truth")).to_be_visible()

    figure = tab.figure("#intervals")
    names = figure["layout"]["xaxis"]["ticktext"]
    paths = {shape["name"]: shape["path"] for shape in figure["layout"]["shapes"]}
    drawn = {
        k: np.array(re.findall(",([^ML]+)", p), float).reshape(-1, 2) for k, p in paths.items()
    }
    for i, name in enumerate(names):
        p, ends = by_name[name], np.array([-1.96, 1.96])
        assert (figure["traces"][0]["y"][i], drawn["truth"][i, 0]) == (p["mean"], truth[name])
        assert drawn["estimate"][i] == pytest.approx(p["mean"] + ends * p["sd"])
        assert drawn["prior"][i] == pytest.approx(p["prior_mean"] + ends * 0.2)
    assert sorted(names) == ["X3", "X7"]

    assert tab.figure("#trace")["traces"][-1]["y"][-1] == by_name["X7"]["mean"]

    [ellipse] = [t for t in tab.figure("#ellipse")["traces"] if t.get("name") == "now"]
    matrix = body(http.get(f"{path}/covariance", params={"parameters": "X7,decay/7"}))["matrix"]
    offsets = np.c_[ellipse["x"], ellipse["y"]] - [by_name[n]["mean"] for n in ("X7", "decay/7")]
    distances = np.einsum("ij,ji->i", offsets, np.linalg.solve(matrix, offsets.T))
    assert abs(matrix[0][1]) > 0.01 * np.sqrt(matrix[0][0] * matrix[1][1])
    assert distances == pytest.approx(4, rel=1e-3)

    curve = body(http.get(f"{path}/curves"))["curves"][0]
    _, _, fitted, measured, _ = tab.figure("#curves")["traces"]
    assert (fitted["y"], measured["y"]) == (curve["fitted_means"], curve["means"])
    assert measured["error_y"]["array"] == curve["sds"]

    assert {row[3] for row in tab.rows("#parameters")} == {"rad/µs", "1/µs"}
    for row in tab.download("#parameters"):
        p = by_name.pop(row["name"])
        assert (float(row["mean"]), float(row["sd"])) == (p["mean"], p["sd"])
        assert float(row["simulated_truth"]) == truth[row["name"]]
    assert not by_name

    shown = zip(tab.rows("#coherence"), tab.download("#coherence"), strict=True)
    for (cells, row), qubit in zip(shown, estimate["coherence"], strict=True):
        assert (qubit["t1"]["high"], row["t1_high"], cells[2][0]) == (None, "inf", ">")
        assert float(cells[3]) == pytest.approx(qubit["t2"]["value"], abs=0.01)
        assert float(row["t2_value"]) == qubit["t2"]["value"]


def test_thousands_of_parameters_can_be_picked_searched_and_sorted(tab, http):
    page = tab.open(http, chain(http, 200))
    count = page.locator("#parameters [role=status]")
    expect(count).to_have_text("2,391 parameters")
    assert len(tab.rows("#parameters")) < 100

    plot = page.locator("#intervals .nsewdrag")
    box, layout = plot.bounding_box(), tab.figure("#intervals")["layout"]
    (left, right), (low, high) = layout["xaxis"]["range"], layout["yaxis"]["range"]
    across = (tab.figure("#intervals")["traces"][0]["y"].index(-4) - left) / (right - left)
    spot = {"x": box["width"] * across, "y": box["height"] * (high + 4) / (high - low)}
    plot.hover(position=spot, force=True)
    expect(page.locator("#intervals .hovertext")).to_have_text("Z2 Z3 = -4.00 ± 0.50")
    plot.click(position=spot, force=True)
    expect(page.get_by_label("Parameter to follow")).to_have_value("Z2 Z3")

    page.get_by_role("grid").press("End")
    expect(page.locator("#parameters [aria-selected=true]")).to_contain_text("Z198 Z199")
    page.locator("#parameters").scroll_into_view_if_needed()
    expect(page.locator("#parameters [aria-selected=true]")).to_be_in_viewport()

    page.get_by_label("Search parameters").fill("z3")
    expect(count).to_have_text("7 of 2,391 parameters")
    page.get_by_role("button", name="Mean").click()
    page.get_by_role("button", name="Mean").click()
    eventually(lambda: tab.rows("#parameters")[0][:2] == ["Z2 Z3", "-4.00"])
    assert [row["name"] for row in tab.download("#parameters")] == [
        cells[0] for cells in tab.rows("#parameters")
    ]


def test_updates_keep_zoom_scroll_focus_and_selection(tab, http):
    path = chain(http, 4)

    def post(number):
        record = batch(number)["records"][0] | {"qubits": [0, 1], "time": 0.1}
        body(http.post(f"{path}/batches", json={"id": f"b{number}", "records": [record]}), 201)
        expect(tab.tile("Shots")).to_contain_text(f"{fresh(http, path)['shots']}")
        expect(page.get_by_role("button", name=f"Retract b{number}")).to_be_visible()

    page = tab.open(http, path)
    post(0)
    whole = tab.figure("#intervals")["layout"]["xaxis"]["range"]
    page.locator("#intervals").scroll_into_view_if_needed()
    box = page.locator("#intervals .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 120, steps=3)
    page.mouse.up()
    expect(page.get_by_role("button", name="Reset zoom")).to_be_visible()
    page.get_by_role("gridcell", name="Y2 X3").click()
    page.get_by_role("button", name="Retract b0").focus()
    page.locator("#batches .id").evaluate("id => getSelection().selectAllChildren(id)")

    def doings():
        layout = tab.figure("#intervals")["layout"]
        return [layout[axis]["range"] for axis in ("xaxis", "yaxis")], page.evaluate(
            """[document.querySelector(".virtual").scrollTop, document.activeElement.ariaLabel,
                String(getSelection()), document.querySelector("#followed-row td").textContent]"""
        )

    before, means = doings(), tab.figure("#intervals")["traces"][-1]["y"]
    post(1)
    eventually(lambda: tab.figure("#intervals")["traces"][-1]["y"] != means)
    assert doings() == before
    assert before[0][0] != whole
    assert before[1][0] > 0
    assert before[1][1:] == ["Retract b0", "b0", "Y2 X3"]

    page.get_by_role("button", name="Reset zoom").click()
    eventually(lambda: tab.figure("#intervals")["layout"]["xaxis"]["range"] == whole)


def test_the_map_by_keyboard_its_colours_and_its_bookmark(tab, http):
    page = tab.open(http, chain(http, 4))
    page.get_by_role("button", name="Value").first.click()
    for _ in range(6):
        page.get_by_role("application").press("ArrowRight")
    expect(page.locator(".readout")).to_have_text("Bond 2\N{EN DASH}3: Z2 Z3 = -4.00 ± 0.50")
    expect(page.locator("#parameters [role=status]")).to_have_text("9 of 39 parameters")
    for place, paint in {"2-3": "low) 100%", "1": "high) 50%", "0": "high) 0%"}.items():
        assert paint in page.locator(f"[data-place='{place}']").get_attribute("style")

    light = tab.figure("#intervals")["layout"]["paper_bgcolor"]
    page.get_by_role("button", name="Dark theme").click()
    eventually(lambda: tab.figure("#intervals")["layout"]["paper_bgcolor"] != light)

    expect(page).to_have_url(re.compile("colour=value&place=2-3"))
    page.reload()
    expect(page.locator(".map .selected")).to_have_attribute("data-place", "2-3")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_the_recommendation_is_explained_and_outlined(tab, http):
    lab = {"times": [0.1], "max_region": 2, "shots": 200}
    path = chain(http, 4, lab=lab, goal={"terms": ["X0"], "sd": 0.1})
    page = tab.open(http, path)
    page.get_by_role("button", name="Recommend").click()
    expect(page.locator(".reason")).to_be_visible()

    [advice] = body(http.get(f"{path}/recommendations"))["recommendations"]
    expect(page.locator(".reason")).to_have_text(advice["reason"])
    regions = Counter()
    for one in advice["measurements"]:
        regions[",".join(map(str, one["qubits"]))] += one["shots"]
    outlined = page.locator(".map .region").get_attribute("data-qubits")
    assert regions[outlined] == max(regions.values())
    assert sum(int(row[-1]) for row in tab.rows("#recommendation")) == regions.total()


def test_misfit_is_told_and_marked(tab, http):
    wrong = {"terms": {"X7": {"mean": 0.5, "sd": 0.001}, "X3": {"mean": 0.5, "sd": 0.2}}}
    path = create(http, batches=6, hamiltonian=wrong)
    [warning] = [w for w in fresh(http, path)["warnings"] if w["code"] == "model_misfit"]
    page = tab.open(http, path)
    expect(page.locator("#warnings")).to_contain_text(warning["message"])
    expect(tab.tile("χ²")).to_contain_text("the model does not fit")
    marks = page.locator(".map .misfit").evaluate_all("all => all.map(m => +m.dataset.place)")
    assert 7 in marks
    assert sorted(marks) == sorted(warning["qubits"])

    page.get_by_role("link", name="Experiments").click()
    row = page.get_by_role("row", name=path.split("/")[-1])
    expect(row).to_contain_text("The model does not fit")


def test_named_parameters_and_terms_with_n_are_listed_drawn_and_found(tab, http):
    names = {"rabi": {"mean": 0.9, "sd": 0.2}, "period": "pi / rabi"}
    terms = {"X7": "rabi", "X3": "rabi / 2", "N3 N7": {"mean": 0, "sd": 0.1}}
    path = create(http, batches=3, parameters=names, hamiltonian={"terms": terms}, simulator={})
    page = tab.open(http, path, "?first=period")
    tab.expect_estimate(fresh(http, path))
    page.get_by_label("Group").first.select_option("Derived parameters")
    eventually(lambda: tab.figure("#intervals")["layout"]["xaxis"]["ticktext"] == ["period"])
    page.get_by_role("searchbox").fill("n3n7")
    eventually(lambda: [row[0] for row in tab.rows("#parameters")] == ["N3 N7"])


def test_records_read_along_axes_get_curves_without_a_band(tab, http):
    path = create(http)
    records = [batch(number)["records"][0] for number in range(3)]
    along = [record | {"bases": None, "axes": [[0, 0.1, 0.995]] * 2} for record in records]
    body(http.post(f"{path}/batches", json={"records": along}), 201)
    curves = body(http.get(f"{path}/curves", params={"fresh": True}))["curves"]
    page = tab.open(http, path)
    symbols = [c["observable"].replace("axis ", "n·\N{GREEK SMALL LETTER SIGMA}") for c in curves]
    expect(page.locator("#curves figcaption strong")).to_have_text([f"⟨{s}⟩" for s in symbols])
    drawn = {trace["name"]: trace["y"] for trace in tab.figure("#curves")["traces"]}
    assert list(drawn) == ["fit", "measured", "residuals"]
    assert (drawn["fit"], drawn["measured"]) == (curves[0]["fitted_means"], curves[0]["means"])


def test_a_dense_graph_is_a_matrix_whose_entries_can_be_chosen(tab, http):
    terms = {f"X{a} X{b}": 1 / (b - a) for a in range(6) for b in range(a + 1, 6)}
    preparations = {"zeros": {"kind": "quench", "state": "0" * 6}}
    path = create(
        http, qubits=6, hamiltonian={"sd": 0.1, "terms": terms}, preparations=preparations
    )
    page = tab.open(http, path, "?colour=value")

    def centre(qubit):
        box = page.locator(f".qubit[data-place='{qubit}'] circle").bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    for row, column, reading in [(1, 5, "X1 X5 = 0.25"), (4, 2, "X2 X4 = 0.50")]:
        page.mouse.click(centre(column)[0], centre(row)[1])
        expect(page.locator(".readout")).to_contain_text(reading)
