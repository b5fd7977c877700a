"""What each fluctuation does to a probe's coefficients."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import scipy.sparse as sp

from obhl.model import Model, Probe
from obhl.model.expressions import Expression


@dataclass(frozen=True, eq=False)
class Shift:
    """The fluctuation of the parameter `name`, whose variance stands in `slot`.

    A draw x moves each slot in `straight` by x times its weight. `bent` goes by a slot and a
    derived parameter's place: that slot moves by a weight times the change of that expression.
    """

    name: str
    slot: int
    is_gaussian: bool
    straight: dict[int, float]
    bent: dict[tuple[int, int], tuple[float, Expression]]
    qubits: tuple[int, ...]

    @property
    def slots(self) -> set[int]:
        return {*self.straight, *(slot for slot, _ in self.bent)}


def shifts_of(model: Model, probe: Probe) -> Iterator[Shift]:
    """Those that can have an effect under this probe."""
    if not model.fluctuations:
        return
    mixing, prior = sp.csc_array(model.mixing(probe)), model.prior
    named = {model.named_slots[name] for name in model.bent_by_fluctuations - {*probe.shape.names}}
    for slot, own in enumerate(model.fluctuations, model.slots.variances.start):
        straight: dict[int, float] = defaultdict(float)
        bent: dict[tuple[int, int], tuple[float, Expression]] = {}
        for i in model.moved_by(own):
            fed = slice(*mixing.indptr[i : i + 2])
            feeds = zip(mixing.indices[fed].tolist(), mixing.data[fed].tolist(), strict=True)
            expression = None if model.names[i] == own.name else model.parameters[i].expression
            if expression and model.is_bent_by_fluctuations(expression):
                bent |= {(k, i): (weight, expression) for k, weight in feeds}
                continue
            means = {
                n: prior.mean[model.index[n]] for n in (expression.names if expression else ())
            }
            slope = expression.gradient(means)[own.name] if expression else 1.0
            for k, weight in feeds:
                straight[k] += weight * slope
        moved = {k: weight for k, weight in straight.items() if weight and k not in named}
        size = model.index[f"fluctuation/{own.name}"]
        if (moved or bent) and (prior.mean[size] or prior.spread[size]):
            yield Shift(own.name, slot, own.shape == "gaussian", moved, bent, own.qubits)
