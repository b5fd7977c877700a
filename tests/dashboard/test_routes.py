import re
from importlib import resources

import pytest

from tests.support.service import refusal, serving

STATIC = resources.files("obhl.dashboard") / "static"


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with serving(f"sqlite:///{tmp_path_factory.mktemp('locked')}/lab.db", token="secret") as http:
        yield http


def test_the_page_and_all_that_it_names_need_no_token(locked):
    page = locked.get("/")
    paths = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert "dashboard/main.js" in paths
    for path in ["/", *paths, "dashboard/plotly.min.js"]:
        assert locked.head(path).status_code == 200, path
    assert locked.get("/v1/experiments").status_code == 401


@pytest.mark.parametrize("path", ["/", "/dashboard/icon.svg"])
def test_the_policy_allows_nothing_inline_and_nothing_from_elsewhere(locked, path):
    policy = locked.get(path).headers["content-security-policy"]
    sources = {name: rest for name, *rest in map(str.split, policy.split(";"))}
    assert sources["default-src"] == sources["frame-ancestors"] == ["'none'"]
    assert sources["script-src"] == ["'self'"]
    empty_text = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
    assert {s for listed in sources.values() for s in listed} == {"'self'", "'none'", empty_text}


@pytest.mark.parametrize("name", ["main.js", "plotly.min.js"])
def test_scripts_are_revalidated_so_that_an_upgrade_shows(locked, name):
    headers = locked.head(f"/dashboard/{name}").headers
    assert headers["content-type"].startswith("text/javascript")
    assert headers["cache-control"] == "no-cache"
    again = locked.get(f"/dashboard/{name}", headers={"If-None-Match": headers["etag"]})
    assert again.status_code == 304


@pytest.mark.parametrize(
    "name", ["", "core", "missing.js", "..%2Froutes.py", "widgetbundle.js", "a%00b", "x" * 300]
)
def test_nothing_else_is_served(locked, name):
    refusal(locked.get(f"/dashboard/{name}"), 404)


def test_no_script_turns_text_into_markup():
    scripts = list(STATIC.rglob("*.js"))
    sinks = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|DOMParser")
    assert scripts
    assert [script.name for script in scripts if sinks.search(script.read_text("utf-8"))] == []
