"""What can be done with a service."""

import ipaddress
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import httpx

from obhl_client.core.connection import Connection
from obhl_client.core.experiment import ExperimentSteps
from obhl_client.core.outbox import EXPERIMENTS
from obhl_client.core.steps import Steps
from obhl_client.core.wire import checked_name
from obhl_client.errors import InvalidRequestError
from obhl_client.schemas import service
from obhl_client.schemas.definition import Definition

DEFAULT_URL = "http://127.0.0.1:8000"

Handle = TypeVar("Handle", bound=ExperimentSteps)
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


class ServiceSteps(Generic[Handle, Http]):
    _handle_type: type[Handle]
    _http_type: type[Http]

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        spool: str | os.PathLike[str] | None = None,
        timeout: float = 30.0,
        retry_for: float = 300.0,
        transport: Any = None,
    ) -> None:
        """`url` and `token` default to `OBHL_URL` and `OBHL_TOKEN`.

        A request that gets no answer in `timeout` seconds is repeated for `retry_for` seconds.
        With a `spool` folder, batches go to disk first, and posting never waits out an outage.
        `transport` is an httpx transport, for a private certificate authority, say.
        """
        self.url = url or os.environ.get("OBHL_URL") or DEFAULT_URL
        address = _address(self.url)
        self._http: Http = self._http_type(
            base_url=address,
            headers=_authorization(os.environ.get("OBHL_TOKEN", "") if token is None else token),
            transport=transport,
            trust_env=not is_loopback(address.host),  # a site's proxy cannot reach this computer
        )
        self._connection = Connection(self._http, timeout, retry_for)
        self._spool = None if spool is None else Path(spool).expanduser().resolve()
        self._handles: dict[str, Handle] = {}

    def experiment(self, name: str) -> Handle:
        """An experiment that exists already. Nothing is sent until it is used."""
        name = checked_name(name)
        if name not in self._handles:
            self._handles[name] = self._handle_type(self._connection, name, self._spool)
        return self._handles[name]

    def _create(self, definition: Definition | Mapping[str, Any]) -> Steps[Handle]:
        """Create an experiment, or carry on with it if this definition was posted before."""
        experiment = self.experiment(dict(definition).get("name", ""))
        yield from experiment._create(definition)
        return experiment

    def _restore(self, name: str, path: str | os.PathLike[str]) -> Steps[Handle]:
        """Create an experiment from a file that `export` saved. Doing so twice does no harm."""
        experiment = self.experiment(name)
        yield from experiment._restore(Path(path))
        return experiment

    def _experiments(self) -> Steps[list[service.ExperimentSummary]]:
        """A summary of every experiment."""
        listed = yield from self._connection.ask(service.ExperimentList, "GET", EXPERIMENTS)
        return listed.experiments


def _address(url: str) -> httpx.URL:
    problem = InvalidRequestError(f"url: must look like {DEFAULT_URL}; got {url!r}")
    try:
        address = httpx.URL(url.strip())
    except httpx.InvalidURL:
        raise problem from None
    if address.scheme not in ("http", "https") or not address.host:
        raise problem
    return address


def _authorization(token: str) -> dict[str, str]:
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise InvalidRequestError("token: must be printable ASCII; got other characters")
    return {"Authorization": f"Bearer {token}"} if token else {}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
