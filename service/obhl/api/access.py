"""Who may ask what: tokens, and without one the Host and Origin of a request."""

import hashlib
import hmac
import socket
from contextlib import suppress
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from obhl.api.problems import problem
from obhl.api.settings import Settings, as_address, entries
from obhl_client.core.service import is_loopback

_READS = ("GET", "HEAD", "OPTIONS")
_BEARER = HTTPBearer(auto_error=False, description="Needed if the service has OBHL_TOKEN set.")


async def authenticate(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> bool:
    """Refuse the request, or return whether its token is the read-only one."""
    settings: Settings = request.app.state.settings
    if settings.token is None:
        return False
    offered = credentials.credentials if credentials else ""
    writes, reads = _matches(offered, settings.token), _matches(offered, settings.read_token)
    if not (writes or reads):
        got = "another" if offered else "none"
        detail = f"Authorization: must be 'Bearer' and the service's token; got {got}"
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    return reads


async def authorize(request: Request, read_only: Annotated[bool, Depends(authenticate)]) -> None:
    """For routes whose method tells whether they write."""
    if read_only and request.method not in _READS:
        detail = f"Authorization: {request.method} needs the writing token; got the read-only one"
        raise HTTPException(403, detail)


def _matches(offered: str, token: SecretStr | None) -> bool:
    if token is None:
        return False
    # Digests have one length, so the time taken says nothing of the token's either.
    a, b = (hashlib.sha256(text.encode()).digest() for text in (offered, token.get_secret_value()))
    return hmac.compare_digest(a, b)


class BrowserGuard:
    """Without a token, keeps out the web pages that a user of this machine happens to visit.

    They can reach loopback under a name of their own, or post to it blindly from their origin.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._open = not is_loopback(settings.host)
        self._hosts = set(entries(settings.allowed_hosts))
        if self._open:
            self._hosts |= {settings.host.lower(), socket.gethostname().lower()}
        self._origins = set(entries(settings.cors_origins))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        app = problem(scope, *refusal) if refusal else self._app
        await app(scope, receive, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", "").lower(), headers.get("origin", "").lower()
        if not self._is_ours(host):
            return 400, f"Host: must be loopback or in OBHL_ALLOWED_HOSTS; got {host!r:.100}"
        foreign = origin and origin.partition("://")[2] != host
        if foreign and scope["method"] not in _READS and not {origin, "*"} & self._origins:
            return 403, f"Origin: must be ours or in OBHL_CORS_ORIGINS; got {origin!r:.100}"
        return None

    def _is_ours(self, host: str) -> bool:
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            by_number = self._open and as_address(name) is not None
            return is_loopback(name) or by_number or name in self._hosts
        return False
