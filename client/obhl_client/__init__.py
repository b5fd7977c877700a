"""The client of OBHL. Adapters for the quantum SDKs are in `obhl_client.adapters`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from obhl_client.errors import (
    AccessError,
    ConflictError,
    FormatError,
    InvalidRequestError,
    NotFoundError,
    ObhlError,
    ServiceError,
    UnavailableError,
)

if TYPE_CHECKING:
    from obhl_client.async_client import AsyncClient, AsyncExperiment
    from obhl_client.client import Client, Experiment
    from obhl_client.estimate import Estimate
    from obhl_client.outcomes import Outcomes

__all__ = [
    "AccessError",
    "AsyncClient",
    "AsyncExperiment",
    "Client",
    "ConflictError",
    "Estimate",
    "Experiment",
    "FormatError",
    "InvalidRequestError",
    "NotFoundError",
    "ObhlError",
    "Outcomes",
    "ServiceError",
    "UnavailableError",
]

# Loaded on first use, so that the service's numerics can import the schemas without httpx.
_MODULE_OF = {
    "AsyncClient": "async_client",
    "AsyncExperiment": "async_client",
    "Client": "client",
    "Estimate": "estimate",
    "Experiment": "client",
    "Outcomes": "outcomes",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
