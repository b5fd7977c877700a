"""Every refusal and failure as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Scope

from obhl.errors import InputError
from obhl.lab import ConflictError, NotFoundError
from obhl.lab.errors import input_error
from obhl.store import UnavailableError

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


def problem(
    scope: Scope,
    status: int,
    detail: str,
    *,
    field: str | None = None,
    headers: Mapping[str, str] | None = None,
) -> Response:
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail if len(detail) <= 2000 else f"{detail[:1000]} ... {detail[-1000:]}",
        "field": field and field[:500],
        "request_id": scope["state"]["request_id"],
    }
    return Response(json.dumps(document), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    for kind in (
        InputError,
        NotFoundError,
        ConflictError,
        UnavailableError,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
    ):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    scope = request.scope
    if isinstance(error, RequestValidationError):
        given = {**request.query_params, **request.path_params}
        errors: list[Any] = [{**e, "loc": e["loc"][1:]} for e in error.errors()]
        error = input_error(errors, given)
    match error:
        case InputError():
            return problem(scope, 422, str(error), field=error.field)
        case NotFoundError():
            return problem(scope, 404, str(error))
        case ConflictError():
            return problem(scope, 409, str(error))
        case UnavailableError():
            log.warning("%s", error, extra={"request_id": scope["state"]["request_id"]})
            reason = str(error).partition(": ")[0]  # what follows is for the operator's eyes
            detail = f"{reason}. It is safe to repeat the request."
            return problem(scope, 503, detail, headers={"Retry-After": "1"})
        case HTTPException(status_code=404 | 405):
            asked = f"{request.method} {scope['path'][:200]}"
            detail = f"path: must be a route listed at /docs, with its method; got {asked}"
            return problem(scope, error.status_code, detail, headers=error.headers)
        case HTTPException():
            return problem(scope, error.status_code, error.detail, headers=error.headers)
    return problem(scope, 400, "body: must arrive whole; got a connection that closed early")
