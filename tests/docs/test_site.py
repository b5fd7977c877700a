"""The site that `make docs` builds: whole, free of the internet, and with its formulas drawn."""

import html
import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from markdown_it import MarkdownIt

from tests.support.browser import browser  # noqa: F401

ROOT = Path(__file__).resolve().parents[2]


def build(root):
    command = [sys.executable, "-m", "mkdocs", "build", "--config-file", root / "mkdocs.yml"]
    return subprocess.run(command, capture_output=True, text=True, cwd=root, check=False)


def copied(folder):
    """So that a test neither changes the manual nor writes into the repository."""
    for own in ROOT.iterdir():
        if not own.name.startswith(".") and own.name != "build":
            copy = shutil.copytree if own.is_dir() else shutil.copy
            copy(own, folder / own.name)
    return folder


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = copied(tmp_path_factory.mktemp("site"))
    done = build(root)
    assert done.returncode == 0, done.stderr
    return root / "build/site"


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def public_names():
    """Those that the tests of compatibility guard, and the builders."""
    program = ROOT / "tests/compatibility/programs/surface.py"
    listed = json.loads(subprocess.check_output([sys.executable, program]))
    names = {name for name in listed if re.fullmatch(r"obhl\w*(\.[A-Za-z]\w*)+", name)}
    for module in map(import_module, ("obhl_client.models", "obhl_client.sequences")):
        own = (
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        )
        names |= {f"{module.__name__}.{name}" for name in own if not name.startswith("_")}
    return names


@pytest.mark.slow
def test_the_site(site, subtests, request):
    """In one test, since each process that took a part of it would build the site again."""
    reference = "".join(page.read_text() for page in (site / "reference").glob("*.html"))

    with subtests.test("the reference has every public name"):
        # An error's page names its base class, in the place of what it inherits.
        wanted = {n for n in public_names() if not re.search(r"Error\.\w+$|\.ADDED$", n)}
        assert len(wanted) > 500
        assert wanted - set(re.findall(r'id="([\w.]+)"', reference)) == set()

    with subtests.test("and shows methods and fields as they are used"):
        shown = text_of(reference)
        assert "retract(id: str) -> BatchSummary Take a batch out of the estimate" in shown
        assert "shots: PositiveCount = 5000 Per recommendation, unless it asks." in shown
        assert "blocking(" not in shown

    with subtests.test("no page or style sheet names anything to load from elsewhere"):
        loaded = r"""(?:\bsrc=|<link [^>]*href=|url\(|@import )["']?((?:https?:)?//[^"' )>]*)"""
        files = [*site.rglob("*.html"), *site.rglob("*.css")]
        assert [url for own in files for url in re.findall(loaded, own.read_text())] == []

    with subtests.test("nor does a browser ask for any, and it draws the formulas"):
        page, asked, errors = request.getfixturevalue("browser").new_page(), [], []
        page.on("request", lambda sent: asked.append(urlsplit(sent.url).scheme))
        page.on("requestfailed", lambda sent: errors.append(sent.url))
        page.on("pageerror", lambda error: errors.append(error.message))
        for name in ("index", "reference/client", "method/constraints"):
            page.goto((site / f"{name}.html").as_uri())
        assert (set(asked) - {"data"}, errors) == ({"file"}, [])
        above, below = (own.bounding_box() for own in page.locator("mfrac > *").all()[:2])
        assert above["y"] + above["height"] <= below["y"]
        assert not re.search(r"[$\\]", page.locator("article").inner_text())


@pytest.mark.slow
def test_a_broken_link_or_anchor_or_a_page_that_is_left_out_fails_the_build(tmp_path):
    root = copied(tmp_path)
    for page in (root / "docs/reference").glob("*.md"):  # they take most of a build's time
        page.write_text(page.read_text().partition(":::")[0])
    (root / "docs/stray.md").write_text("[a](method.md#nowhere) [b](../examples/none.py)")
    done = build(root)
    assert done.returncode
    for cause in (r"\n +- stray\.md", "anchor '#nowhere'", r"\.\./examples/none\.py"):
        assert re.search(rf"WARNING +- .*{cause}", done.stderr)


def test_a_git_host_leaves_the_formulas_as_they_are():
    """It reads Markdown first, which takes some underscores for emphasis and drops backslashes."""
    count = 0
    for page in (ROOT / "docs").rglob("*.md"):
        source = page.read_text(encoding="utf-8")
        shown = html.unescape(MarkdownIt("commonmark").enable("table").render(source))
        for formula in re.findall(r"\$[^$]*\$", re.sub(r"(?s)```.*?```|`.*?`", "", source)):
            assert "\n" not in formula, page.name
            assert formula in shown, page.name
            count += 1
    assert count > 100
