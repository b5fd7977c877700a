"""A probe as its factors see it: a preparation, and the map from parameters to its coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.dynamics import Jump, Start
from obhl.dynamics.gates import Gate, pulled_back
from obhl.inference.factors.blockade import filled_shares
from obhl.inference.factors.shifts import Shift, shifts_of
from obhl.inference.graph import BentMap, HeldExpressions, LinearMap, ParameterMap
from obhl.memo import cached_property
from obhl.model import Model, Probe
from obhl.model.probe import Shape
from obhl.model.sequences import read_gates
from obhl.pauli import Pauli, mask_of
from obhl_client.schemas.definition import Quench, Steady

Maps = Callable[[Probe], ParameterMap]


def jump_at(model: Model, slot: int) -> Jump:
    """The operator whose rate stands in this slot."""
    slots = model.slots
    if slot >= slots.jumps.start:
        return Jump(list(model.jumps.values())[slot - slots.jumps.start])
    kind, qubit = divmod(slot - slots.decay.start, model.size)
    return (Jump.decay, Jump.dephasing, Jump.excitation)[kind](qubit)


class ModelMaps:
    """A definition's own maps: the couplings, plus amplitude x control. Alike probes share one."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._imperfect = {p.owner for p in model.parameters if p.kind in ("preparation", "start")}
        self._expressions = HeldExpressions(model.prior)
        self._maps: dict[Probe, ParameterMap] = {}

    def __call__(self, probe: Probe) -> ParameterMap:
        name = probe.preparation if probe.preparation in self._imperfect else ""
        drives = tuple((control, 1.0) for control, _ in probe.shape.drives)
        alike = Probe(name, probe.controls, shape=Shape(drives, probe.shape.names))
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
        return repr(self.probe)

    @property
    def is_steady(self) -> bool:
        return self.preparation.kind == "steady"

    @property
    def start(self) -> Start | None:
        """The initial state, if it is known. It takes in the sequence's first gates, if it can."""
        return self._opening[0]

    @property
    def lead(self) -> tuple[Gate, ...]:
        """The gates that it cannot take in, which come before the steps of every time."""
        return self._opening[1]

    @property
    def is_plain(self) -> bool:
        """Whether nothing follows the start but one stretch of time."""
        return not (self.probe.sequence or self.lead)

    @cached_property
    def gated(self) -> int:
        """The mask of the qubits that a gate moves between the start and the end of evolution."""
        gates = *self.lead, *self.probe.shape.middle
        return mask_of({qubit for _, qubits, _ in gates for qubit in qubits})

    @cached_property
    def gate_edges(self) -> list[tuple[int, ...]]:
        """Those of the two-qubit gates that are played."""
        shape = self.probe.shape
        return [
            qubits for _, qubits, _ in (*self.lead, *shape.middle, *shape.last) if len(qubits) > 1
        ]

    @cached_property
    def gate_axes(self) -> list[Pauli]:
        """A symmetry that keeps these strings keeps every gate that is played, too."""
        shape = self.probe.shape
        gates = [gate for gate in (*self.lead, *shape.middle, *shape.last) if gate[0] not in "xyz"]
        qubits = {qubit for _, own, _ in gates for qubit in own}
        return [Pauli.from_letters({qubit: letter}) for qubit in qubits for letter in "XYZ"]

    @property
    def state_sd(self) -> float:
        return self.preparation.state_sd if isinstance(self.preparation, Quench) else 0.0

    @property
    def has_start_errors(self) -> bool:
        return self.state_sd > 0

    @property
    def is_noisy(self) -> bool:
        """Whether one ket cannot hold its state, even without fluctuations."""
        return bool(self.jumps or self.has_start_errors or (self.start and self.start.may_flip))

    def as_prepared(self, string: Pauli) -> dict[Pauli, float]:
        """A string at the start, as a sum of those right after the preparation."""
        return pulled_back(string, self._opening[2]) if string.mask else {}

    def start_errors(self, string: Pauli) -> list[tuple[int, float]]:
        """The slots that add up to the error of its mean at the start, with their weights."""
        slots, parts = self.model.start_slots, self.as_prepared(string).items()
        return [(slots[part], weight) for part, weight in parts if part in slots]

    @cached_property
    def clocks(self) -> Ints:
        """The slots that durations depend on: the time offset's, and the named parameters'."""
        named = (self.model.named_slots[name] for name in self.probe.shape.names)
        return np.array([self.model.slots.time_offset, *named], dtype=np.int64)

    @cached_property
    def driven(self) -> dict[int, int]:
        """For the slots of the controls that are stepped through: 1 + that control's number."""
        drives = enumerate(self.probe.shape.drives, 1)
        return {slot: i for i, (name, _) in drives for slot in self.model.drives[name].values()}

    @cached_property
    def terms(self) -> dict[int, Pauli]:
        """By slot, those that act: the Hamiltonian's, and then the stepped controls'."""
        model, active = self.model, self.active
        own = {k: model.terms[k] for k in np.flatnonzero(active[model.slots.terms]).tolist()}
        drives = (
            pair for name, _ in self.probe.shape.drives for pair in model.drives[name].items()
        )
        return own | {slot: model.terms[k] for k, slot in drives if active[slot]}

    @cached_property
    def jumps(self) -> dict[int, Jump]:
        """The same for the rates."""
        rates = self.model.slots.rates
        slots = rates.start + np.flatnonzero(self.active[rates])
        return {slot: jump_at(self.model, slot) for slot in slots.tolist()}

    @cached_property
    def shifts(self) -> list[Shift]:
        return list(shifts_of(self.model, self.probe))

    @cached_property
    def strengths(self) -> sp.csr_array:
        """(terms, slots): about how far a change of each coefficient moves each term.

        A stepped control counts at its largest amplitude, and a variance by the change of its root.
        """
        model = self.model
        entries = [(1.0, k, k) for k in range(len(model.terms))]
        for name, amplitude in self.probe.shape.drives:
            entries += [(amplitude, k, slot) for k, slot in model.drives[name].items()]
        for shift in self.shifts:
            size = (self.prior_mean[shift.slot] ** 2 + self.prior_variance[shift.slot]) ** 0.25
            moved = shift.straight.items()
            entries += [(w / 2 / size, k, shift.slot) for k, w in moved if k < len(model.terms)]
        weights, *places = np.array(entries).T
        return sp.csr_array(
            (weights, np.array(places, np.int64)), (len(model.terms), model.slots.size)
        )

    def as_terms(self, squares: Floats) -> Floats:
        """These squares, with the terms' raised by all that `strengths` lays on them."""
        if not (self.driven or self.shifts):
            return squares
        return np.append(self.strengths.power(2) @ squares, squares[len(self.model.terms) :])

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
        active[[slot for shift in self.shifts for slot in shift.slots]] = True
        return np.asarray(active)

    def blurring(self, mean: Floats, sd: Floats) -> Floats:
        """`variance`, as far as it blurs phases."""
        if self._blockaded is None:
            return self.variance(mean, sd)
        return np.asarray(self.turning(mean).power(2) @ sd**2)

    def turning(self, values: Floats) -> sp.csr_array:
        """The map's Jacobian, less what a blockade keeps from turning any phase."""
        jacobian = self.map.jacobian(values)
        if self._blockaded is None:
            return jacobian
        return sp.csr_array(jacobian - self._blockaded @ self.model.prior.derived.jacobian(values))

    def frequency(self, squares: Floats) -> float:
        """The most, over the qubits, of 2 sqrt(sum of the `squares` of the terms on that qubit)."""
        by_term = self.as_terms(squares)[self.model.slots.terms]
        return 2 * float(np.sqrt((self.model.incidence @ by_term).max()))

    def variance(self, mean: Floats, sd: Floats) -> Floats:
        """Of each coefficient, for uncorrelated parameters with these means and sds."""
        if isinstance(self.map, BentMap):
            return self.map.variance(mean, sd)
        return np.asarray(self.map.jacobian(mean).power(2) @ sd**2)

    @cached_property
    def _blockaded(self) -> sp.csr_array | None:
        """That part of the model's `mixing`, if there is any."""
        if self.start is None or self.gated:
            return None
        excited, sizes = (
            [(1 - z) / 2 for _, _, z in self.start.bloch],
            abs(self.strengths) @ abs(self.prior_mean),
        )
        if ((shares := filled_shares(self.model, excited, sizes)) == 1).all():
            return None
        return sp.csr_array(self.model.mixing(self.probe) * (1 - shares))

    @cached_property
    def _opening(self) -> tuple[Start | None, tuple[Gate, ...], tuple[Gate, ...]]:
        """The start, the gates that remain, and those of the sequence that it took in."""
        quench, first = self.preparation, self.probe.shape.first
        if not isinstance(quench, Quench) or quench.state is None:
            return None, (), ()
        gates, may_flip = (
            read_gates(quench.gates, self.model.register, ""),
            bool(quench.state_error),
        )
        start, rest = Start.of(quench.state, gates, may_flip)
        if first and not rest:
            later, left = Start.of(quench.state, (*gates, *first), may_flip)
            if not left:
                return later, (), first
        return start, (*rest, *first), ()
