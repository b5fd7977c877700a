"""The client of OBHL. Adapters for the quantum SDKs are in `obhl_client.adapters`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from obhl_client.errors import (
    AccessError,
    BitOrderWarning,
    ConflictError,
    FormatError,
    InvalidRequestError,
    NotFoundError,
    ObhlError,
    ServiceError,
    UnavailableError,
    WiringError,
)

if TYPE_CHECKING:
    from obhl_client.async_client import AsyncClient, AsyncExperiment
    from obhl_client.client import Client, Experiment
    from obhl_client.clocks import Clock, SimulatedClock
    from obhl_client.estimate import Estimate
    from obhl_client.outcomes import Outcomes
    from obhl_client.wiring import WiringFault, WiringReport

__all__ = [
    "AccessError",
    "AsyncClient",
    "AsyncExperiment",
    "BitOrderWarning",
    "Client",
    "Clock",
    "ConflictError",
    "Estimate",
    "Experiment",
    "FormatError",
    "InvalidRequestError",
    "NotFoundError",
    "ObhlError",
    "Outcomes",
    "ServiceError",
    "SimulatedClock",
    "UnavailableError",
    "WiringError",
    "WiringFault",
    "WiringReport",
]

# Loaded on first use, so that the service's numerics can import the schemas without httpx.
_MODULE_OF = {
    "AsyncClient": "async_client",
    "AsyncExperiment": "async_client",
    "Client": "client",
    "Clock": "clocks",
    "Estimate": "estimate",
    "Experiment": "client",
    "Outcomes": "outcomes",
    "SimulatedClock": "clocks",
    "WiringFault": "wiring",
    "WiringReport": "wiring",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
