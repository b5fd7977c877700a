"""How a simulated device's true values move on its clock: by random walks and jumps.

A walk is built from the coarsest scale down, as Levy did: the middle of each span lies about the
mean of its ends, with a quarter of its length as the variance. Each middle has its own seed, so any
moment can be asked for, in any order, and always has the same value.
"""

import math
from collections.abc import Mapping

from scipy.special import ndtri

from obhl.errors import InputError
from obhl.model import Model
from obhl.simulator.truth import is_control_term, keyed_uniforms, possible_range
from obhl_client.schemas.definition import DRIFT_SECONDS
from obhl_client.schemas.simulator import Simulator

_LONGEST, _HALVINGS = 2.0**39, 59  # seconds: from 17,000 years down to a microsecond


def brownian(seed: int, key: str, seconds: float) -> float:
    """It is 0 at 0, and gains the variance 1 in a second, either way."""
    share = abs(seconds) / _LONGEST
    spans = [int(share * 2**level) for level in range(_HALVINGS)]
    keys = (f"{key}/{seconds < 0}/{level}/{span}" for level, span in enumerate([0, *spans]))
    end, *middles = ndtri(keyed_uniforms(seed, keys)).tolist()
    tents = (1 - abs(2 * (share * 2**level - span) - 1) for level, span in enumerate(spans))
    parts = (
        tent * z * 2 ** (-level / 2 - 1)
        for level, (tent, z) in enumerate(zip(tents, middles, strict=True))
    )
    return math.sqrt(_LONGEST) * (share * float(end) + math.fsum(parts))


def walk_seconds(model: Model, name: str) -> float:
    """Those over which the parameter's walk has the true size `drift/name`."""
    own = model.definition.drift.get(name)
    return own.seconds if own else DRIFT_SECONDS


class Wandering:
    """From the true `values` at the start. A rate or a chance is reflected where its range ends."""

    def __init__(self, model: Model, simulator: Simulator, values: Mapping[str, float]) -> None:
        self._model, self._simulator, self._values = model, simulator, values
        self._sizes = {
            name.removeprefix("drift/"): size
            for name, size in values.items()
            if name.startswith("drift/") and size and not is_control_term(model, name)
        }
        fields = {name: f"simulator.truth.drift/{name}" for name in self._sizes}
        for k, jump in enumerate(simulator.jumps):
            fields |= dict.fromkeys(jump.by, f"simulator.jumps[{k}].by")
        for name, field in fields.items():
            if name not in values or self._is_named_expression(name):
                problem = "must name one of the device's true values, and no named expression"
                raise InputError(field, f"{problem}; got {name!r}")
        self.moves = bool(fields)

    def after(self, seconds: float) -> dict[str, float]:
        model, seed, start = self._model, self._simulator.seed, self._values
        values = dict(start)
        for name, size in self._sizes.items():
            unit = size / math.sqrt(walk_seconds(model, name))
            values[name] += unit * brownian(seed, f"drift/{name}", seconds)
        for jump in self._simulator.jumps:
            for name, change in jump.by.items():
                values[name] += change * (seconds >= jump.after)
        for own in (own for own in model.parameters if values[own.name] != start[own.name]):
            values[own.name] = _reflected(values[own.name], *possible_range(model, own))
        for own in model.parameters:
            if own.expression:
                moved = (
                    values[own.name] + own.expression.value(values) - own.expression.value(start)
                )
                values[own.name] = _reflected(moved, *possible_range(model, own))
        return values

    def _is_named_expression(self, name: str) -> bool:
        return isinstance(self._model.definition.parameters.get(name), str)


def _reflected(value: float, low: float, high: float) -> float:
    if low <= value <= high:
        return value
    if math.isinf(high):
        return 2 * low - value
    return high - abs((value - low) % (2 * (high - low)) - (high - low))
