"""The manual's examples run, page by page, against a real service.

A comment on the line above a fence changes what happens to it: `<!-- not run -->` skips a Python
block, `<!-- run -->` runs a shell block, and `<!-- file: NAME -->` saves a block under that name.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from obhl.api import Settings, background_server

ROOT = Path(__file__).resolve().parents[2]
FENCE = re.compile(
    r"^(?: *<!-- (?P<mark>.*?) -->\n)? *```(?P<language>\w*)\n(?P<code>(?s:.*?))^ *```$",
    re.MULTILINE,
)


def blocks(page):
    """(action, line, code) for each block that takes part."""
    text = page.read_text(encoding="utf-8")
    for block in FENCE.finditer(text):
        action = block["mark"] or ("python" if block["language"] in ("python", "py") else "not run")
        if action != "not run":
            yield action, text.count("\n", 0, block.start("code")), textwrap.dedent(block["code"])


PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if any(blocks(page))
]


def test_the_manual_has_examples():
    assert {"client.md", "first-experiment.md"} <= {page.name for page in PAGES}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OBHL_TOKEN", raising=False)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    namespace = {"__name__": "__main__"}
    with background_server(Settings(database=f"sqlite:///{tmp_path / 'service.db'}")) as url:
        monkeypatch.setenv("OBHL_URL", url)
        for action, line, code in blocks(page):
            if action.startswith("file: "):
                Path(action.removeprefix("file: ")).write_text(code, encoding="utf-8")
                continue
            assert not re.search(r"https?://", code), "an example that runs must use OBHL_URL"
            if action == "run":
                subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
            else:
                assert action == "python", f"unknown mark above line {line}"
                exec(compile("\n" * line + code, page, "exec"), namespace)
