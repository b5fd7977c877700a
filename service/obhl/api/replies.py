"""Replies, serialised by the thread that made them, and their ETags."""

import hashlib
from collections.abc import Mapping

from fastapi import Request, Response
from pydantic import BaseModel


def reply(
    content: BaseModel | bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(_serialised(content), status, headers, "application/json")


def polled(request: Request, content: BaseModel | bytes) -> Response:
    """A reply tagged by its own bytes."""
    body = _serialised(content)
    tag = tag_of(body)
    return tagged(tag, None if tag in known_tags(request) else body)


def tagged(tag: str, content: BaseModel | bytes | None) -> Response:
    """None stands for "what you have"."""
    headers = {"ETag": f'"{tag}"', "Cache-Control": "no-cache"}
    return Response(None, 304, headers) if content is None else reply(content, 200, headers)


def tag_of(identity: bytes) -> str:
    return hashlib.blake2b(identity, digest_size=12).hexdigest()


def known_tags(request: Request) -> str:
    """Search it for a tag, which also finds one that a proxy has marked as weak."""
    return request.headers.get("if-none-match", "")


def _serialised(content: BaseModel | bytes) -> bytes:
    # A field left unset is one that a measurement does not have, such as a steady state's time.
    if isinstance(content, bytes):
        return content
    return content.model_dump_json(exclude_unset=True).encode()
