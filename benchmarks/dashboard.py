"""How soon the dashboard has drawn the paper's 100-qubit experiment, in a browser with no cache.

python -m benchmarks.dashboard
"""

import statistics
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page

from benchmarks.datasets import paper_chain
from tests.support.browser import MISSING, chromium, find_chromium
from tests.support.service import Served, body, client, fresh

TARGET_SECONDS = 2
LOADS = 5
BATCHES = 10

STAGES = {
    "Numbers, map and table": {".map .qubit": 100, ".map .bond": 99, ".virtual td.mean": 10},
    "All four charts too": {".chart[aria-busy=false] .js-plotly-plot": 4},
}

# Runs before the page's own scripts, and notes the frame after each stage's elements exist.
_STOPWATCH = """
window.stages = Promise.all(%s.map(counts => new Promise(resolve => {
  const has = ([selector, count]) => document.querySelectorAll(selector).length >= count;
  const look = () => Object.entries(counts).every(has)
    ? setTimeout(() => resolve(performance.now() / 1000))
    : requestAnimationFrame(look);
  requestAnimationFrame(look);
})));
"""


def prepare(url: str) -> tuple[str, int]:
    """Return the page's address and its number of parameters."""
    definition, truth, batches = paper_chain()
    path = f"/v1/experiments/{definition['name']}"
    extras = {"goal": {"sd": 0.01}, "simulator": {"truth": truth}}
    with client(url) as http:
        body(http.post("/v1/experiments", json=definition | extras), 201)
        for batch in batches[:BATCHES]:
            document = batch.model_dump(mode="json", exclude_defaults=True)
            body(http.post(f"{path}/batches", json=document), 201)
        return f"{url}/#/{definition['name']}", len(fresh(http, path)["parameters"])


def load(page: Page, address: str) -> list[float]:
    """Seconds to each stage, then those of the page's own thread, which other work barely moves."""
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    page.add_init_script(_STOPWATCH % list(STAGES.values()))
    page.goto(address)
    seconds = page.evaluate("window.stages")
    metrics = {m["name"]: m["value"] for m in tools.send("Performance.getMetrics")["metrics"]}
    return [*seconds, metrics["TaskDuration"]]


def main() -> None:
    executable = find_chromium() or sys.exit(MISSING)
    loads = []
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(f"sqlite:///{folder}/lab.db", Path(folder) / "log") as served,
        chromium(executable) as browser,
    ):
        address, parameters = prepare(served.url)
        for _ in range(LOADS):
            with browser.new_page(viewport={"width": 1440, "height": 900}) as page:
                loads.append(load(page, address))
    print(f"| 100 qubits, {parameters} parameters | Median of {LOADS} loads | Slowest | Target |")
    print("|---|---|---|---|")
    rows = dict.fromkeys(STAGES, f"{TARGET_SECONDS} s") | {"CPU time of the page's thread": ""}
    for (row, target), seconds in zip(rows.items(), zip(*loads, strict=True), strict=True):
        print(f"| {row} | {statistics.median(seconds):.2f} s | {max(seconds):.2f} s | {target} |")


if __name__ == "__main__":
    main()
