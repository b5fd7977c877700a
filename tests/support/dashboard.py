"""A browser tab on the dashboard, which notes all that must never happen in it."""

import csv
import io

from playwright.sync_api import expect

from obhl_client.tables import to_precision
from tests.support.service import eventually

expect.set_options(timeout=60_000)


class Tab:
    def __init__(self, page):
        self.page, self.origin = page, None
        self.errors, self.requests = [], []
        self.excused = ()  # parts of console errors that the test brings on
        page.set_default_timeout(60_000)
        page.on("console", self._note)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requests.append(request.url))

    def _note(self, message):
        if message.type == "error":
            self.errors.append(f"{message.text} at {message.location['url']}")

    def open(self, http, path="", choices=""):
        """`path` is an experiment's in the API."""
        self.origin = str(http.base_url).rstrip("/")
        self.page.goto(f"{self.origin}/#/{path.rpartition('/')[2]}{choices}")
        return self.page

    def assert_clean(self):
        ours = (f"{self.origin}/", f"blob:{self.origin}/")
        outside = [url for url in self.requests if not url.startswith(ours)]
        errors = [e for e in self.errors if not any(part in e for part in self.excused)]
        assert not outside, outside
        assert not errors, errors

    def rows(self, panel):
        """The text of each cell."""
        return self.page.locator(f"{panel} tbody tr:not(.gap)").evaluate_all(
            "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        )

    def expect_estimate(self, estimate):
        expect(self.tile("Shots").locator(".figure")).to_have_text(f"{estimate['shots']:,}")
        wanted = [
            [p["name"], to_precision(p["mean"], p["sd"]), to_precision(p["sd"], p["sd"])]
            for p in estimate["parameters"]
        ]
        eventually(lambda: [row[:3] for row in self.rows("#parameters")] == wanted)

    def tile(self, title):
        return self.page.locator(".tile", has=self.page.locator(f"h2:text-matches('^{title}')"))

    def figure(self, panel):
        """What Plotly has drawn in the panel's first chart, once it is done."""
        chart = self.page.locator(f"{panel} .chart[aria-busy=false] .js-plotly-plot").first
        return chart.evaluate("plot => ({traces: plot.data, layout: plot.layout})")

    def download(self, panel):
        with self.page.expect_download() as download:
            self.page.locator(panel).get_by_role("button", name="Download CSV").click()
        return list(csv.DictReader(io.StringIO(download.value.path().read_text("utf-8"))))
