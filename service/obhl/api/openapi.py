"""The OpenAPI document, and its page, which loads nothing from the internet."""

from importlib import resources
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.responses import FileResponse
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from obhl.api.problems import MEDIA_TYPE
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.predictions import PredictionRequest
from obhl_client.schemas.recommendation import RecommendationRequest
from obhl_client.schemas.service import MeasureRequest, Problem, RunRequest

Responses = dict[int | str, dict[str, Any]]

_REFERENCE = "#/components/schemas/{model}"
_PARSED_BY_ROUTES = (
    Definition,
    Batch,
    PredictionRequest,
    RecommendationRequest,
    MeasureRequest,
    RunRequest,
    Problem,
)
_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model="Problem")}}}

PROBLEMS: Responses = {
    "4XX": {"description": "Refused. Nothing has changed.", "content": _PROBLEM},
    503: {"description": "Repeat the request after Retry-After.", "content": _PROBLEM},
}
POLLED: Responses = {304: {"description": "If-None-Match has the current ETag."}}
CONDITIONAL: Responses = {412: {"description": "If-Match has a stale ETag.", "content": _PROBLEM}}


def repeatable(model: type[BaseModel]) -> Responses:
    return {200: {"model": model, "description": "It was there already."}}


def takes(
    schema: type[BaseModel] | dict[str, Any],
    example: object,
    *,
    media_type: str = "application/json",
    required: bool = True,
) -> dict[str, Any]:
    """Describe a body that the route parses itself."""
    if not isinstance(schema, dict):
        schema = {"$ref": _REFERENCE.format(model=schema.__name__)}
    content = {media_type: {"schema": schema, "example": example}}
    return {"requestBody": {"required": required, "content": content}}


def document(app: FastAPI) -> dict[str, Any]:
    described = app.openapi()
    _, found = models_json_schema(
        [(model, "validation") for model in _PARSED_BY_ROUTES], ref_template=_REFERENCE
    )
    schemas = found["$defs"] | described["components"]["schemas"]
    return described | {
        "servers": [{"url": "./"}],  # wherever this document is; the default is the host's root
        "components": described["components"] | {"schemas": schemas},
    }


page = APIRouter(include_in_schema=False)
_POLICY = (
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline';"
    " frame-ancestors 'none'"
)


def _serve(path: str, package: str, name: str) -> None:
    file = str(resources.files(package) / name)

    @page.get(path)
    async def static_file() -> FileResponse:
        return FileResponse(file, headers={"Content-Security-Policy": _POLICY})


_serve("/docs", "obhl.api", "page/index.html")
_serve("/docs/start.js", "obhl.api", "page/start.js")
for _asset in ("swagger-ui-bundle.js", "swagger-ui.css", "favicon-32x32.png"):
    _serve(f"/docs/{_asset}", "fastapi_swagger.resources", _asset)
