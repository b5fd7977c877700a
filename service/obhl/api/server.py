"""Running the application: in the foreground until a signal, or beside a script."""

import gc
import logging
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

import uvicorn
from fastapi import FastAPI

from obhl.api.app import create_app
from obhl.api.observe import log_as_json
from obhl.api.settings import Settings

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 20


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        super().__init__(
            uvicorn.Config(
                app,
                lifespan="on",
                ws="none",
                log_config=None,
                access_log=False,
                server_header=False,
                # Longer than clients keep an idle connection, so that none is closed under them.
                timeout_keep_alive=75,
                timeout_graceful_shutdown=_DRAIN_SECONDS,
            )
        )
        self._closing: threading.Event = app.state.lab.closing

    def drain(self) -> None:
        """Finish the requests under way, cutting short those that only wait."""
        self._closing.set()
        self.should_exit = True

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.force_exit = self.should_exit  # a second signal means now
        self.drain()


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then drain."""
    with _listen(settings.host, settings.port) as listener:
        server = _Server(create_app(settings, separate_process=True))
        log_as_json(settings.log_level)
        sys.setswitchinterval(0.001)  # polls slip in while a thread parses a large batch
        gc.freeze()  # or each full collection would walk the libraries, and stall every request
        log.info("serving on %s", _address(listener))
        server.run([listener])


@contextmanager
def background_server(settings: Settings, *, separate_process: bool = False) -> Iterator[str]:
    """Serve from a thread and yield the base URL: on loopback, at a free port unless one is set."""
    port = settings.port if "port" in settings.model_fields_set else 0
    settings = settings.model_copy(update={"host": "127.0.0.1", "port": port})
    with _listen(settings.host, port) as listener:
        address = _address(listener)
        server = _Server(create_app(settings, separate_process=separate_process))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.005)
                if not thread.is_alive():
                    raise RuntimeError("the service did not start; its log says why")
            yield address
        finally:
            server.drain()
            thread.join()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.create_server((host, port), family=family, backlog=2048)
    # Connections inherit this. Without it a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
