"""A definition turned into parameters, priors and units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.errors import InputError
from obhl.model.operators import Term, expand, interaction_graph, string_count
from obhl.model.parameters import Kind, Listing, Parameter
from obhl.model.prior import GaussianPrior
from obhl.model.probe import Probe, Slots
from obhl.model.register import Register
from obhl.model.scope import Scope
from obhl.model.sequences import SequenceReader, Steps, expressions, read_gates
from obhl.model.signs import Signs
from obhl.model.units import angular_factor
from obhl_client.schemas.base import MAX_MAGNITUDE
from obhl_client.schemas.batch import Readout
from obhl_client.schemas.definition import Definition, Quench, Steady
from obhl_client.terms import canonical_name

DEFAULT_MAX_TERMS = 200_000


class Model:
    """Everything the numerics need to know of an experiment. Immutable once built.

    H = sum of c_P P, plus amplitude x control for each control switched on. Qubits are positions
    in `register`. `terms` holds every Pauli string of the Hamiltonian or of any control, once.
    `max_terms` bounds the terms of the Hamiltonian and the controls together.

    `gates` holds each quench's, and `sequences` the named ones, both on qubit positions.

    `parameters` holds all that is reported, and every vector of parameters is laid out like it.
    Those given by expressions follow from the others: see `prior.derived`.
    """

    def __init__(
        self, definition: Definition | Mapping[str, Any], *, max_terms: int = DEFAULT_MAX_TERMS
    ) -> None:
        self.definition = definition = Definition.model_validate(definition)
        self.register = register = Register(definition.labels)
        self.size = len(register)
        self.angular = angular_factor(definition)
        self.max_terms = max_terms
        operators = _operators(definition, register, max_terms)
        written = (term for terms in operators.values() for term in terms.values())
        self.terms = tuple(dict.fromkeys(string for term in written for string, _ in term.strings))
        self.term_index = {term: k for k, term in enumerate(self.terms)}
        self.graph = interaction_graph(self.size, self.terms)
        self.slots = Slots(len(self.terms), self.size)
        self._scope = Scope(definition.parameters)
        listing = Listing(definition, register, self.slots, self._scope)
        named = list(listing.named())  # first, so that a fault in one is not laid on its users
        calibration, readout_errors = listing.readout()
        listed = (
            *listing.couplings(operators, self.term_index),
            *listing.rates(),
            *listing.imperfections(),
            *readout_errors,
            *named,
        )
        self.names = tuple(parameter.name for parameter in listed)
        self.index = {name: i for i, name in enumerate(self.names)}
        self.prior = _prior(definition, listed, self.index)
        self.parameters = tuple(
            replace(p, prior=(p.prior[0], sd)) if p.expression else p
            for p, sd in zip(listed, self.prior.spread.tolist(), strict=True)
        )
        self.couplings = np.arange(len(operators[None]))
        wanted = definition.goal.terms if definition.goal else None
        self.goal = np.unique(self.indices(wanted, "goal.terms")) if wanted else self.couplings
        self.largest_region = min(definition.lab.max_region or self.size, self.size)
        self.readout = self._calibrated(np.zeros((self.size, 2)), calibration)
        self._check_preparations()
        self.gates = {
            name: read_gates(preparation.gates, register, f"preparations.{name}.gates")
            for name, preparation in definition.preparations.items()
            if isinstance(preparation, Quench)
        }
        self._named_means = {parameter.name: parameter.prior[0] for parameter in named}
        reader = self.sequence_reader()
        self.sequences = {
            name: reader.read(steps, f"sequences.{name}")
            for name, steps in definition.sequences.items()
        }
        self._check_lab()

    def indices(self, names: Sequence[str], field: str = "parameters") -> Ints:
        """Where these parameters stand, however their terms are spelled."""
        try:
            return np.array([self.index[canonical_name(name)] for name in names], dtype=np.int64)
        except (KeyError, ValueError) as error:
            raise InputError(field, f"must name the model's parameters; got {error}") from None

    def probe(
        self, preparation: str, controls: Mapping[str, float] | None = None, field: str = "record"
    ) -> Probe:
        if preparation not in self.definition.preparations:
            known = ", ".join(self.definition.preparations)
            raise InputError(f"{field}.preparation", f"must be one of {known}; got {preparation!r}")
        self._check_controls(controls or {}, f"{field}.controls")
        return Probe.of(preparation, controls)

    def sequence(self, name: str, field: str = "sequence") -> Steps:
        if name not in self.sequences:
            known = ", ".join(self.sequences) or "it has none"
            raise InputError(field, f"must be the experiment's ({known:.200}); got {name!r}")
        return self.sequences[name]

    def sequence_reader(self) -> SequenceReader:
        controls, scope = self.definition.controls, self._scope.afresh()
        return SequenceReader(self.register, controls, scope, self._named_means)

    def preparation(self, probe: Probe) -> Steady | Quench:
        return self.definition.preparations[probe.preparation]

    def is_steady(self, probe: Probe) -> bool:
        return self.preparation(probe).kind == "steady"

    def mixing(self, probe: Probe) -> sp.csr_array:
        """The matrix that turns parameters into this probe's coefficients: (slots, parameters).

        It reads the derived parameters, and not the named ones that those follow from.
        """
        weights = self._shared_weights.copy()
        for control, amplitude in probe.controls:
            weights[self._owned["control", control]] = amplitude * self.angular
        weights[self._owned.get(("preparation", probe.preparation), [])] = 1.0
        slots, places, shares = self._feeds
        used, shape = weights[places] != 0, (self.slots.size, len(weights))
        return sp.csr_array(((shares * weights[places])[used], (slots[used], places[used])), shape)

    def readout_with(self, recalibrated: Mapping[str, Readout]) -> Floats:
        """(p1_given_0, p0_given_1) for each qubit, with a batch's own calibration laid over."""
        pairs = {label: [own.p1_given_0, own.p0_given_1] for label, own in recalibrated.items()}
        return self._calibrated(self.readout.copy(), pairs) if pairs else self.readout

    def behind(self, *kinds: Kind) -> Bools:
        """Which parameters are of these kinds, or are sources of one that is."""
        is_of_kind = np.array([parameter.kind in kinds for parameter in self.parameters], float)
        return self.prior.derived.over_fed(is_of_kind) > 0

    def places(self, ranks: Sequence[int]) -> Ints:
        """Where a sweep that meets the qubits in these `ranks` can be done with each parameter.

        That is at its first qubit, and for a named one with the last that it feeds. So a shared one
        comes last and widens every front by one, and one of a single qubit stays beside it.
        """
        first = [
            min((ranks[q] for q in p.qubits), default=self.size if p.feeds else -1)
            for p in self.parameters
        ]
        places = self.prior.derived.over_fed(np.array(first, dtype=float)).astype(np.int64)
        return np.where(places < 0, self.size, places)

    @cached_property
    def is_coupling(self) -> Bools:
        """Which parameters move a term of the Hamiltonian or of a control."""
        return self.behind("coupling", "control")

    @cached_property
    def acting_names(self) -> set[str]:
        """The named parameters that the device or a named sequence depends on."""
        acting = [p.expression for p in self.parameters if p.feeds and p.expression]
        acting += [duration for steps in self.sequences.values() for duration in expressions(steps)]
        return {name for expression in acting for name in expression.names}

    @cached_property
    def goal_has_rates(self) -> bool:
        """Whether the goal names a rate, a source of one, or what follows from such a source."""
        is_rate = self.behind("rate").astype(float)
        follows = self.prior.derived.over_sources(is_rate * ~self.is_coupling)
        return bool((is_rate + follows)[self.goal].any())

    @cached_property
    def least_values(self) -> Floats:
        """By parameter: below it a rate is negative, as far as that is plain from one alone."""
        derived, mean = self.prior.derived, self.prior.mean
        is_rate = np.array([parameter.kind == "rate" for parameter in self.parameters])
        least, slopes = np.where(is_rate, 0.0, -np.inf), derived.slopes(mean)
        plain = (is_rate & derived.is_simple)[derived.rows] & (slopes > 0)
        rows, sources = derived.rows[plain], derived.sources[plain]
        np.maximum.at(least, sources, mean[sources] - mean[rows] / slopes[plain])
        return least

    @cached_property
    def signs(self) -> Signs:
        return Signs.of(self.parameters, self.index, self.prior)

    def negated(self, values: Floats) -> Floats:
        """Values at which the Hamiltonian has the other sign, as far as `signs` can tell."""
        return self.signs.turned(values, self.signs.carried < len(self.couplings))

    @cached_property
    def incidence(self) -> sp.csr_array:
        """Shape (qubits, terms): 1 where a term acts on a qubit."""
        qubits, terms = np.array(
            [(q, k) for k, term in enumerate(self.terms) for q in term.support]
        ).T
        return sp.csr_array((np.ones(len(terms)), (qubits, terms)), (self.size, len(self.terms)))

    @cached_property
    def parameter_slots(self) -> Ints:
        return np.array([parameter.slot for parameter in self.parameters], dtype=np.int64)

    @cached_property
    def _feeds(self) -> tuple[Ints, Ints, Floats]:
        """Each slot that a parameter feeds, that parameter's place, and its weight there."""
        table = [(slot, i, w) for i, p in enumerate(self.parameters) for slot, w in p.feeds]
        slots, places, weights = np.array(table).T
        return slots.astype(np.int64), places.astype(np.int64), weights

    @cached_property
    def _shared_weights(self) -> Floats:
        weights = np.array([float(parameter.owner is None) for parameter in self.parameters])
        weights[self.couplings] = self.angular
        return weights

    @cached_property
    def _owned(self) -> dict[tuple[str, str], list[int]]:
        owned: dict[tuple[str, str], list[int]] = {}
        for i, parameter in enumerate(self.parameters):
            if parameter.owner is not None:
                owned.setdefault((parameter.kind, parameter.owner), []).append(i)
        return owned

    def _calibrated(self, errors: Floats, given: Mapping[str, Sequence[float]]) -> Floats:
        for label, pair in given.items():
            if min(pair) < 0 or sum(pair) >= 1:
                raise InputError(
                    f"readout.{label}",
                    "p1_given_0 and p0_given_1 must be 0 or more and add up to less than 1;"
                    f" got {pair[0]} and {pair[1]}",
                )
            errors[self.register.position(int(label), "readout")] = pair
        return errors

    def _check_lab(self) -> None:
        lab, preparations = self.definition.lab, self.definition.preparations.values()
        for i, setting in enumerate(lab.settings or ()):
            self._check_controls(setting, f"lab.settings[{i}]")
        self._check_controls(lab.ranges, "lab.ranges")
        has_start = lab.new_states or any(isinstance(p, Quench) and p.state for p in preparations)
        for i, name in enumerate(lab.sequences):
            if name is not None:
                self.sequence(name, field := f"lab.sequences[{i}]")
                if not has_start:
                    raise InputError(field, "needs a quench of known state to follow; got none")

    def _check_controls(self, controls: Iterable[str], field: str) -> None:
        for name in controls:
            if name not in self.definition.controls:
                known = ", ".join(self.definition.controls) or "it has none"
                raise InputError(field, f"must be the experiment's ({known}); got {name!r}")

    def _check_preparations(self) -> None:
        for name, preparation in self.definition.preparations.items():
            if not isinstance(preparation, Quench):
                continue
            field, state = f"preparations.{name}", preparation.state
            if state is None and preparation.gates:
                raise InputError(f"{field}.state", "gates need a state to act on; got none")
            if state is not None and len(state) != self.size:
                raise InputError(
                    f"{field}.state",
                    f"needs one character for each of {self.size} qubits; got {len(state)}",
                )


def _operators(
    definition: Definition, register: Register, max_terms: int
) -> dict[str | None, dict[str, Term]]:
    operators, room = {}, max_terms
    for name, operator in ((None, definition.hamiltonian), *definition.controls.items()):
        field = f"controls.{name}" if name else "hamiltonian"
        operators[name] = expand(operator, register, field, room)
        room -= string_count(operators[name])
    return operators


def _prior(
    definition: Definition, listed: Sequence[Parameter], index: Mapping[str, int]
) -> GaussianPrior:
    mean, sd = np.array([parameter.prior for parameter in listed]).T.copy()
    expressions = {i: p.expression for i, p in enumerate(listed) if p.expression}
    prior = GaussianPrior(mean, sd, expressions=expressions, index=index)
    if definition.prior_covariance is not None:
        prior = prior.with_covariance(definition.prior_covariance, index)
    derived = prior.derived
    changes = abs(derived.slopes(mean)) * prior.sd[derived.sources]
    for entry in np.flatnonzero(~(changes <= MAX_MAGNITUDE))[::-1]:  # the named ones first
        raise InputError(
            listed[derived.rows[entry]].field,
            f"must have a finite slope at the prior mean; got a change of {changes[entry]:g} for"
            f" one sd of {listed[derived.sources[entry]].name}",
        )
    return prior
