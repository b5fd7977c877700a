"""The sizes of the units that a definition can name."""

import math

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
RADIANS_PER_SECOND = {f"rad/{unit}": 1 / seconds for unit, seconds in SECONDS.items()} | {
    unit: math.tau * hertz
    for unit, hertz in {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}.items()
}
