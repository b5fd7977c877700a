import os

import pytest

from tests.support.browser import MISSING, chromium, find_chromium
from tests.support.dashboard import Tab
from tests.support.service import serving


# Playwright keeps an event loop running, which must be gone before other tests start theirs.
@pytest.fixture(scope="module")
def browser():
    if not (path := find_chromium()):
        (pytest.fail if os.environ.get("OBHL_TESTS_REQUIRE_BROWSER") else pytest.skip)(MISSING)
    with chromium(path) as launched:
        yield launched


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with serving(f"sqlite:///{tmp_path_factory.mktemp('dashboard')}/lab.db") as client:
        yield client


@pytest.fixture(scope="module")
def profile(browser):
    """Tabs share it for its cache of compiled scripts."""
    return browser.new_context(viewport={"width": 1440, "height": 900})


@pytest.fixture
def tab(profile):
    """Every test also shows that there is no console error and no outside request."""
    with profile.new_page() as page:
        opened = Tab(page)
        yield opened
        page.evaluate("localStorage.clear()")
        opened.assert_clean()
