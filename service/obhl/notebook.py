"""The service inside your own process, for notebooks and scripts: no server to start."""

import os
import tempfile
import weakref
from contextlib import ExitStack
from pathlib import Path

import httpx
from anyio.from_thread import start_blocking_portal

from obhl.api import Settings, create_app
from obhl_client import Client


def local(database: str | os.PathLike[str] | None = None) -> Client:
    """A client with a service of its own, which opens no port and ends when the client is closed.

    `database` is a SQLite file, which `obhl serve` can open later, or a database URL. Without one,
    the experiments are gone once the client is closed.
    """
    return Client("http://127.0.0.1", token="", retry_for=5, transport=_InProcess(database))


class _InProcess(httpx.BaseTransport):
    """Runs the app on an event loop in a thread of its own, as a notebook's loop is taken."""

    def __init__(self, database: str | os.PathLike[str] | None) -> None:
        with ExitStack() as stack:
            if database is None:
                database = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "obhl.db"
            url = str(database)
            if "://" not in url:
                url = f"sqlite:///{Path(database).expanduser().resolve()}"
            app = create_app(Settings(database=url, token=None, read_token=None))
            self._portal = stack.enter_context(start_blocking_portal())
            stack.enter_context(
                self._portal.wrap_async_context_manager(app.router.lifespan_context(app))
            )
            self._stop = weakref.finalize(self, stack.pop_all().close)
        self._app = httpx.ASGITransport(app, raise_app_exceptions=False)

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        request.read()
        return self._portal.call(self._exchange, request)

    def close(self) -> None:
        self._stop()

    async def _exchange(self, request: httpx.Request) -> httpx.Response:
        reply = await self._app.handle_async_request(request)
        body = b"".join([chunk async for chunk in reply.aiter_raw()])
        return httpx.Response(
            reply.status_code, headers=reply.headers, stream=httpx.ByteStream(body)
        )
