"""A probe as its factors see it: a preparation, and the map from parameters to its coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.dynamics import Start
from obhl.errors import InputError
from obhl.inference.graph import BentMap, HeldExpressions, LinearMap, ParameterMap
from obhl.model import Model, Probe
from obhl.model.sequences import read_gates
from obhl_client.schemas.definition import Quench, Steady

Maps = Callable[[Probe], ParameterMap]


class ModelMaps:
    """A definition's own maps: the couplings, plus amplitude x control. Alike probes share one."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._flipping = {p.owner for p in model.parameters if p.kind == "preparation"}
        self._expressions = HeldExpressions(model.prior)
        self._maps: dict[Probe, ParameterMap] = {}

    def __call__(self, probe: Probe) -> ParameterMap:
        alike = probe if probe.preparation in self._flipping else Probe("", probe.controls)
        if alike not in self._maps:
            self._maps[alike] = self._map(self._model.mixing(alike))
        return self._maps[alike]

    def _map(self, mixing: sp.csr_array) -> ParameterMap:
        prior = self._model.prior
        if not prior.derived:
            return LinearMap(mixing)
        whole = BentMap(mixing, self._expressions)
        if prior.derived.bends[mixing.indices].any():
            return whole
        matrix = whole.jacobian(prior.mean)
        matrix.eliminate_zeros()
        return LinearMap(matrix, whole.coefficients(prior.mean) - matrix @ prior.mean)


@dataclass(frozen=True, eq=False)
class Context:
    """Coefficients are laid out by `model.slots`."""

    model: Model
    probe: Probe
    preparation: Steady | Quench
    map: ParameterMap

    @cached_property
    def key(self) -> str:
        return repr((self.probe.preparation, self.probe.controls))

    @property
    def is_steady(self) -> bool:
        return self.preparation.kind == "steady"

    @cached_property
    def start(self) -> Start | None:
        """The initial state, if it is known."""
        quench, register = self.preparation, self.model.register
        if not isinstance(quench, Quench) or quench.state is None:
            return None
        own = read_gates(quench.gates, register, field := f"preparations.{self.probe.preparation}")
        if rotations := [gate.name for gate in own if gate.angle is not None]:
            raise InputError(f"{field}.gates", f"must be Clifford gates; got {rotations[0]}")
        gates = tuple((gate.name, gate.positions) for gate in own)
        return Start(quench.state, gates, bool(quench.state_error))

    @cached_property
    def prior_mean(self) -> Floats:
        return self.map.coefficients(self.model.prior.mean)

    @cached_property
    def prior_variance(self) -> Floats:
        return self.variance(self.model.prior.mean, self.model.prior.sd)

    @cached_property
    def learned(self) -> Ints:
        """The slots that free parameters feed, ascending."""
        prior = self.model.prior
        feeding = sp.csr_array(self.map.jacobian(prior.mean)[:, prior.free])
        return np.flatnonzero(np.diff(feeding.indptr))

    @cached_property
    def active(self) -> Bools:
        """Which coefficients can differ from 0."""
        active = self.prior_mean != 0
        active[self.learned] = True
        return np.asarray(active)

    @cached_property
    def open_frequency(self) -> float:
        """In radians per unit time, how fast the prior's uncertainty blurs some qubit's phase."""
        return self.frequency(self.prior_variance)

    def frequency(self, squares: Floats) -> float:
        """The most, over the qubits, of 2 sqrt(sum of the `squares` of the terms on that qubit)."""
        return 2 * float(np.sqrt((self.model.incidence @ squares[self.model.slots.terms]).max()))

    def variance(self, mean: Floats, sd: Floats) -> Floats:
        """Of each coefficient, for uncorrelated parameters with these means and sds."""
        if isinstance(self.map, BentMap):
            return self.map.variance(mean, sd)
        return np.asarray(self.map.jacobian(mean).power(2) @ sd**2)
