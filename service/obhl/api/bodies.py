"""Request bodies, measured before they are held in memory and parsed strictly.

FastAPI would parse them on the event loop, where one large batch would hold up every poll.
"""

import gzip
import json
import re
import zlib
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from itertools import accumulate
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from pydantic import BaseModel

from obhl.errors import InputError
from obhl.lab import Limits
from obhl.lab.errors import named_errors
from obhl.store import UnavailableError

T = TypeVar("T", bound=BaseModel)

_IN_MEMORY = 2**21
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}",'))


class Body:
    """A body that has arrived. Its methods block, so call them off the event loop."""

    def __init__(self, spool: IO[bytes], gzipped: bool, limits: Limits) -> None:
        self._spool, self._gzipped, self._limits = spool, gzipped, limits

    def document(self) -> object:
        with self._opened("max_body_bytes") as file:
            return parse(file.read(), self._limits)

    def optional(self, model: type[T]) -> T:
        """For requests whose every field has a default, and which may thus be empty."""
        with self._opened("max_body_bytes") as file:
            document = parse(file.read().strip() or b"{}", self._limits)
        with named_errors(document):
            return model.model_validate({} if document is None else document)

    def lines(self) -> Iterator[object]:
        """One document a line. A line holds a batch, and a little more."""
        longest = self._limits.max_body_bytes + 4096
        with self._opened("max_restore_bytes") as file:
            while line := file.readline(longest + 1):
                if len(line) > longest:
                    raise _too_large(self._limits, "max_body_bytes", "a longer line")
                if line.strip():
                    yield parse(line, self._limits)

    @contextmanager
    def _opened(self, limit: str) -> Iterator[IO[bytes] | gzip.GzipFile]:
        self._spool.seek(0)
        if not self._gzipped:
            yield self._spool
            return
        most = getattr(self._limits, limit)
        with gzip.GzipFile(fileobj=self._spool, mode="rb") as file:
            try:
                size = file.seek(most + 1)  # inflates without keeping anything
            except (OSError, EOFError, zlib.error) as error:
                detail = f"body: must be gzip, as Content-Encoding says; got {error}"
                raise HTTPException(400, detail) from None
            if size > most:
                raise _too_large(self._limits, limit, "more after decompression")
            file.seek(0)
            yield file


def parse(text: bytes, limits: Limits) -> object:
    _check_structure(text, limits)
    try:
        return json.loads(text.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        got = f"this fault: {error!s:.200}" if text.strip() else "nothing"
        raise HTTPException(400, f"body: must be JSON in UTF-8; got {got}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        key, times = Counter(key for key, _ in pairs).most_common(1)[0]
        raise InputError(key[:140], f"a key must appear once in its object; got it {times} times")
    return mapping


def _check_structure(text: bytes, limits: Limits) -> None:
    """Parsed values take up to 30 times their text, so they are counted in the text."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = text.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    values = marks.count(b",") + marks.count(b"[") + marks.count(b"{")
    limits.check("max_values", "body", values, "JSON values")
    brackets = re.sub(rb'"[^"]*"', b"", marks).translate(None, b',"')
    for depth in accumulate(1 if mark in b"[{" else -1 for mark in brackets):
        if depth < 0:
            return  # not JSON, which the parser will say
        if depth > limits.max_nesting:
            limits.check("max_nesting", "body", depth, "levels of nesting")


def _too_large(limits: Limits, limit: str, got: str) -> HTTPException:
    most = getattr(limits, limit)
    return HTTPException(413, f"body: this service takes at most {most} bytes ({limit}); got {got}")


def _received(limit: str) -> Any:
    async def receive(request: Request) -> AsyncIterator[Body]:
        limits: Limits = request.app.state.settings
        most, encoding = getattr(limits, limit), request.headers.get("content-encoding", "identity")
        if encoding.lower() not in ("identity", "gzip"):
            detail = f"Content-Encoding: must be gzip or absent; got {encoding!r:.60}"
            raise HTTPException(415, detail)
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > most:
            raise _too_large(limits, limit, declared)
        with SpooledTemporaryFile(_IN_MEMORY) as spool:
            async for chunk in request.stream():
                if spool.tell() + len(chunk) > most:
                    raise _too_large(limits, limit, "more")
                try:
                    spool.write(chunk)
                except OSError as error:
                    raise UnavailableError(f"there is no room for the body: {error}") from None
            yield Body(spool, encoding.lower() == "gzip", limits)

    return Depends(receive)


JsonBody = Annotated[Body, _received("max_body_bytes")]
ExportBody = Annotated[Body, _received("max_restore_bytes")]
