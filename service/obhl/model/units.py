"""Units: how a coupling and a time combine into a phase."""

import math

from obhl.errors import InputError
from obhl_client.schemas.definition import Definition

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_RADIANS_PER_SECOND = {f"rad/{unit}": 1 / seconds for unit, seconds in _SECONDS.items()} | {
    unit: math.tau * hertz
    for unit, hertz in {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}.items()
}


def angular_factor(definition: Definition) -> float:
    """The w in U = exp(-i w H t), for H and t in the experiment's units."""
    units = definition.units
    if units is None or units.frequency is None:
        return 1.0
    if units.time is not None:
        return _RADIANS_PER_SECOND[units.frequency] * _SECONDS[units.time]
    if any(preparation.kind == "quench" for preparation in definition.preparations.values()):
        raise InputError(
            "units.time", "a quench needs s, ms, us or ns beside units.frequency; got none"
        )
    return 1.0
