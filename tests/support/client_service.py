"""Fixtures that give the client a real service, and a line to it that can be made to fail."""

import uuid

import httpx
import pytest

from obhl.api import Settings, background_server
from obhl_client import Client
from tests.support.service import definition


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """A service, which OBHL_URL names too, so that no test falls back on the default address."""
    database = f"sqlite:///{tmp_path_factory.mktemp('service') / 'lab.db'}"
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("OBHL_TOKEN", raising=False)
        with background_server(Settings(database=database)) as address:
            patch.setenv("OBHL_URL", address)
            yield address


@pytest.fixture
def client(url):
    with Client(url, retry_for=5) as client:
        yield client


def new_definition(**changes):
    return definition(f"e{uuid.uuid4().hex[:8]}", **changes)


class FaultyLine(httpx.HTTPTransport):
    """`faults` befall the next requests in turn: a reply to give instead, or "lost reply"."""

    def __init__(self):
        super().__init__(verify=False)
        self.down = False
        self.faults = []
        self.requests = 0

    def handle_request(self, request):
        self.requests += 1
        if self.down:
            raise httpx.ConnectError("the line is down")
        fault = self.faults.pop(0) if self.faults else None
        if isinstance(fault, httpx.Response):
            return fault
        response = super().handle_request(request)
        if fault == "lost reply":
            response.close()
            raise httpx.ReadTimeout("")
        return response
