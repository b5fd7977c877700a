"""The page and its files. They hold no data, so they need no token."""

import base64
import hashlib
import re
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

_HERE = Path(__file__).parent
_PLOTLY = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
_OUR_FILES = StaticFiles(directory=_HERE / "static")
_PLOTLY_FILES = StaticFiles(directory=_PLOTLY.parent, follow_symlink=True)

# Plotly adds its rules, by script, to a <style> element that has no text.
_EMPTY_STYLE = base64.b64encode(hashlib.sha256(b"").digest()).decode()
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    f"style-src 'self' 'sha256-{_EMPTY_STYLE}'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def show_dashboard() -> Response:
    return HTMLResponse(_page(), headers=_HEADERS)


@router.api_route("/dashboard/{path:path}", methods=["GET", "HEAD"])
async def show_dashboard_file(request: Request, path: str) -> Response:
    files = _PLOTLY_FILES if path == _PLOTLY.name else _OUR_FILES
    response = await files.get_response(path, request.scope)
    response.headers.update(_HEADERS)
    if path.endswith(".js"):  # the Windows registry may call it text/plain, which no browser runs
        response.headers["Content-Type"] = "text/javascript; charset=utf-8"
    return response


@cache
def _page() -> str:
    """Plotly injects a stylesheet for world maps, against the policy, unless its id is taken."""
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _PLOTLY.read_bytes())
    taken = "".join(f'<template id="{name.decode()}"></template>' for name in ids)
    return (_HERE / "page.html").read_text("utf-8").replace("</head>", f"{taken}</head>")
