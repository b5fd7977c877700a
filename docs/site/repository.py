"""A hook that makes the repository's own links work in the site.

The README becomes the home page, and files outside `docs/` that a page links to are copied in. A
link to a file that does not exist is left as it is, so that MkDocs reports it.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_DOCS = Path(__file__).resolve().parents[1]
_README = _DOCS.parent / "README.md"
_LINK_TARGET = re.compile(r"(?<=\]\()[^\s():#]+(?=[)#])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def place_in_site(path: Path) -> str:
        if path == _README:
            return "index.md"
        if path.is_relative_to(_DOCS):
            return path.relative_to(_DOCS).as_posix()
        # As .txt a browser shows a source file, where it would otherwise offer to save it.
        place = f"repository/{path.relative_to(_DOCS.parent).as_posix()}"
        place += "" if path.suffix in (".png", ".svg", ".ipynb") else ".txt"
        if place not in files.src_uris:
            files.append(File.generated(config, place, abs_src_path=str(path)))
        return place

    def relinked(source: Path) -> str:
        folder = Path(place_in_site(source)).parent

        def moved(link: re.Match[str]) -> str:
            target = (source.parent / link[0]).resolve()
            if not (target.is_relative_to(_DOCS.parent) and target.is_file()):
                return link[0]
            return Path(os.path.relpath(place_in_site(target), folder)).as_posix()

        return _LINK_TARGET.sub(moved, source.read_text(encoding="utf-8"))

    for page in files.documentation_pages():
        page.content_string = relinked(_DOCS / page.src_uri)
    files.append(File.generated(config, "index.md", content=relinked(_README)))
    return files
