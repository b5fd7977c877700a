"""The coordinates in which the posterior is computed."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.ordering import sweep_ranks
from obhl.model import Model, Probe


@dataclass(frozen=True, eq=False)
class Lift:
    """The unknowns behind a block: unknown i feeds the block's slot `place[i]` with `weight[i]`."""

    unknowns: Ints
    place: Ints
    weight: Floats
    slots: int

    def raised(self, matrix: Floats) -> Floats:
        """A precision over slots, as one over unknowns."""
        return np.asarray(
            (matrix[self.place] * self.weight[:, None]).take(self.place, axis=1) * self.weight
        )

    def lowered(self, covariance: Floats) -> Floats:
        """A covariance over unknowns, as one over slots."""
        return self.fed(self.fed(covariance).T)

    def fed(self, values: Floats) -> Floats:
        """Values of the unknowns as values of the slots; takes columns too."""
        return np.asarray(self._feed @ values)

    def restricted(self, kept: Bools) -> "Lift":
        """Without the unknowns that are not `kept`."""
        own = kept[self.unknowns]
        return Lift(self.unknowns[own], self.place[own], self.weight[own], self.slots)

    @cached_property
    def _feed(self) -> sp.csr_array:
        starts = np.searchsorted(self.place, np.arange(self.slots + 1))
        shape = (self.slots, len(self.place))
        return sp.csr_array((self.weight, np.arange(len(self.place)), starts), shape)


class ProbeMap:
    """A probe's dynamics as `base + matrix @ unknowns`."""

    def __init__(self, base: Floats, matrix: sp.csr_array) -> None:
        self.base, self.matrix = base, matrix
        self.transposed = sp.csr_array(matrix.T)
        self.prior_spread: Floats = matrix.power(2).sum(axis=1)
        self._lifts: dict[bytes, Lift] = {}

    def lift(self, slots: Ints) -> Lift:
        key = slots.tobytes()
        if key not in self._lifts:
            rows = self.matrix[slots]
            place = np.repeat(np.arange(len(slots)), np.diff(rows.indptr))
            self._lifts[key] = Lift(rows.indices.astype(np.int64), place, rows.data, len(slots))
        return self._lifts[key]


class Unknowns:
    """The free parameters as (value - prior mean) / prior sd, ordered along the device."""

    def __init__(self, model: Model) -> None:
        prior, ranks = model.prior, sweep_ranks(model.graph).tolist()
        starts = [
            min((ranks[q] for q in model.parameters[i].qubits), default=model.size)
            for i in prior.free
        ]
        self.parameters: Ints = prior.free[np.argsort(starts, kind="stable")]
        self.size = len(self.parameters)
        self.prior = prior
        self.scale = prior.sd[self.parameters]
        self.prior_precision = sp.csr_array(
            prior.unit_precision[self.parameters][:, self.parameters]
        )
        self.correlated = np.flatnonzero(np.isin(self.parameters, prior.correlated))
        self._embedding = sp.csr_array(
            (self.scale, (self.parameters, np.arange(self.size))), (len(prior.mean), self.size)
        )
        self._maps: dict[Probe, ProbeMap] = {}

    def of(self, values: Floats) -> Floats:
        return (values - self.prior.mean)[self.parameters] / self.scale

    def values(self, unknowns: Floats) -> Floats:
        return self.prior.mean + self.shifts(unknowns)

    def shifts(self, unknowns: Floats) -> Floats:
        """Changes of unknowns as changes of parameters; takes columns too."""
        return np.asarray(self._embedding @ unknowns)

    def slopes(self, by_parameter: Floats) -> Floats:
        """Derivatives by parameter as derivatives by unknown; takes columns too."""
        return np.asarray(self._embedding.T @ by_parameter)

    def map(self, model: Model, probe: Probe) -> ProbeMap:
        if probe not in self._maps:
            mixing = model.mixing(probe)
            self._maps[probe] = ProbeMap(
                mixing @ self.prior.mean, sp.csr_array(mixing @ self._embedding)
            )
        return self._maps[probe]


_BUILT: WeakKeyDictionary[Model, Unknowns] = WeakKeyDictionary()


def unknowns_of(model: Model) -> Unknowns:
    """The model's unknowns, built once."""
    if model not in _BUILT:
        _BUILT[model] = Unknowns(model)
    return _BUILT[model]
