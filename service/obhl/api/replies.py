"""Replies, serialised by the thread that made them, and their ETags."""

from collections.abc import Callable, Mapping

from fastapi import HTTPException, Request, Response
from pydantic import BaseModel

from obhl.lab.tags import tag_of


def reply(
    content: BaseModel | bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(_serialised(content), status, headers, "application/json")


def polled(request: Request, content: BaseModel | bytes) -> Response:
    """A reply tagged by its own bytes."""
    body = _serialised(content)
    tag = tag_of(body)
    return tagged(tag, None if tag in known_tags(request) else body)


def written(
    content: BaseModel, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    """The reply to a write, with the tag that a GET would now give, for the next If-Match.

    A GET would not repeat the `warnings`.
    """
    lasting = content.model_dump_json(exclude_unset=True, exclude={"warnings"}).encode()
    return reply(content, status, {"ETag": f'"{tag_of(lasting)}"', **(headers or {})})


def precondition(request: Request) -> Callable[[BaseModel], None] | None:
    """What If-Match requires of the thing to be changed, given as a GET would show it."""
    offered = ",".join(request.headers.getlist("if-match"))
    if "if-match" not in request.headers or offered.strip() == "*":
        return None

    def require(current: BaseModel) -> None:
        if tag_of(_serialised(current)) not in offered:  # a search, as for `known_tags`
            raise HTTPException(
                412, f"If-Match: must be the ETag that a GET gives now; got {offered!r:.100}"
            )

    return require


def tagged(tag: str, content: BaseModel | bytes | None) -> Response:
    """None stands for "what you have"."""
    headers = {"ETag": f'"{tag}"', "Cache-Control": "no-cache"}
    return Response(None, 304, headers) if content is None else reply(content, 200, headers)


def known_tags(request: Request) -> str:
    """Search it for a tag, which also finds one that a proxy has marked as weak."""
    return request.headers.get("if-none-match", "")


def _serialised(content: BaseModel | bytes) -> bytes:
    # A field left unset is one that a measurement does not have, such as a steady state's time.
    if isinstance(content, bytes):
        return content
    return content.model_dump_json(exclude_unset=True).encode()
