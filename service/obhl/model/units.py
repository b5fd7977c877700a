"""Units: how a coupling and a time combine into a phase."""

from obhl.errors import InputError
from obhl_client.schemas.definition import Definition
from obhl_client.units import RADIANS_PER_SECOND, SECONDS


def angular_factor(definition: Definition) -> float:
    """The w in U = exp(-i w H t), for H and t in the experiment's units."""
    units = definition.units
    if units is None or units.frequency is None:
        return 1.0
    if units.time is not None:
        return RADIANS_PER_SECOND[units.frequency] * SECONDS[units.time]
    if any(preparation.kind == "quench" for preparation in definition.preparations.values()):
        raise InputError(
            "units.time", "a quench needs s, ms, us or ns beside units.frequency; got none"
        )
    return 1.0
