"""A definition turned into parameters, priors and units."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from obhl.arrays import Bools, Floats, Ints
from obhl.errors import InputError
from obhl.model.checks import (
    check_drift,
    check_known,
    check_lab,
    check_preparations,
)
from obhl.model.expressions import Expression
from obhl.model.fluctuations import Fluctuation, qubits_reached
from obhl.model.offers import offered_settings
from obhl.model.operators import (
    Term,
    expand_all,
    expand_jump,
    interaction_graph,
)
from obhl.model.parameters import Kind, Listing, Parameter, prior_of
from obhl.model.prior import GaussianPrior
from obhl.model.probe import Probe, Slots
from obhl.model.register import Register
from obhl.model.scope import Scope
from obhl.model.sequences import SequenceReader, Steps, expressions, read_gates
from obhl.model.signs import Signs
from obhl.model.units import angular_factor
from obhl.pauli import Pauli
from obhl_client.schemas.batch import Readout
from obhl_client.schemas.definition import Definition, Quench, Steady
from obhl_client.terms import canonical_name

DEFAULT_MAX_TERMS = 200_000


class Model:
    """Everything the numerics need to know of an experiment. Immutable once built.

    H = sum of c_P P, plus amplitude x control for each control switched on. Qubits are positions
    in `register`. `terms` holds every Pauli string of the Hamiltonian or of any control, once.
    `max_terms` bounds the terms of the Hamiltonian and the controls together.

    `gates` holds each quench's, `sequences` the named ones and `jumps` the jump operators, all on
    qubit positions. `drives` gives each control's slots, by those of the same terms, and
    `named_slots` those of the named parameters that have priors.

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
        operators = expand_all(definition, register, max_terms)
        written = (term for terms in operators.values() for term in terms.values())
        self.terms = tuple(dict.fromkeys(string for term in written for string, _ in term.strings))
        self.term_index = {term: k for k, term in enumerate(self.terms)}
        self.graph = interaction_graph(self.size, self.terms)
        jumps = definition.dissipation.jumps if definition.dissipation else {}
        self.jumps = {
            name: expand_jump(jump, register, f"dissipation.jumps.{name}.operator")
            for name, jump in jumps.items()
        }
        self._lay_out(operators)
        self._scope = Scope(definition.parameters)
        listing = Listing(definition, register, self.slots, self._scope)
        named = list(listing.named())  # first, so that a fault in one is not laid on its users
        calibration, readout_errors = listing.readout()
        motion = *listing.couplings(operators, self.term_index), *listing.rates(self.jumps)
        rest = *listing.imperfections(), *readout_errors, *named
        reached = qubits_reached(definition, (*motion, *rest), self.size)
        listed = *motion, *listing.sizes(reached), *rest
        self._list((*listed, *listing.paces(listed)), {})
        check_drift(definition, self.parameters, self.prior)
        self.fluctuations = tuple(
            Fluctuation(name, noise.shape, reached[name])
            for name, noise in definition.fluctuations.items()
        )
        self.couplings = np.arange(len(operators[None]))
        wanted = definition.goal.terms if definition.goal else None
        self.goal = np.unique(self.indices(wanted, "goal.terms")) if wanted else self.couplings
        self.largest_region = min(definition.lab.max_region or self.size, self.size)
        self.readout = self._calibrated(np.zeros((self.size, 2)), calibration)
        check_preparations(definition, self.size)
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
        check_lab(definition)

    def relisted(
        self, parameters: Sequence[Parameter], start_errors: Sequence[Pauli], roots: Sequence[int]
    ) -> "Model":
        """With other parameters, which begin with those of the same names. See `unlisted`."""
        other = copy.copy(self)
        for name in [name for name in vars(other) if hasattr(Model, name)]:  # cached properties
            delattr(other, name)
        other.start_slots = {p: k for k, p in enumerate(start_errors, self.slots.start.start)}
        other.slots = replace(self.slots, start_count=len(start_errors))
        other._list(parameters, {i: float(self.prior.sd[i]) for i in roots})
        return other

    def under(self, prior: GaussianPrior) -> "Model":
        """The same device, of which something else is believed."""
        other = copy.copy(self)
        other.prior = prior
        return other

    def indices(self, names: Sequence[str], field: str = "parameters") -> Ints:
        """Where these parameters stand, however their terms are spelled."""
        try:
            spelled = (name if name in self.index else canonical_name(name) for name in names)
            return np.array([self.index[self._jumps.get(n, n)] for n in spelled], dtype=np.int64)
        except (KeyError, ValueError) as error:
            raise InputError(field, f"must name the model's parameters; got {error}") from None

    def labels_under(self, names: Sequence[str]) -> list[int]:
        """Of the qubits that these parameters act on."""
        qubits = {q for i in self.indices(names) for q in self.parameters[i].qubits}
        return sorted(self.register.labels_of(qubits))

    def probe(
        self, preparation: str, controls: Mapping[str, float] | None = None, field: str = "record"
    ) -> Probe:
        """A preparation with these amplitudes. An unknown name raises `InputError` at `field`."""
        if preparation not in self.definition.preparations:
            known = ", ".join(self.definition.preparations)
            raise InputError(f"{field}.preparation", f"must be one of {known}; got {preparation!r}")
        check_known(controls or {}, self.definition.controls, f"{field}.controls")
        return Probe.of(preparation, controls)

    def sequence(self, name: str, field: str = "sequence") -> Steps:
        """The steps of this name. Raises `InputError` about `field` if there is none."""
        check_known([name], self.sequences, field)
        return self.sequences[name]

    def sequence_reader(self) -> SequenceReader:
        """A new reader, for the sequences of one batch."""
        controls, scope = self.definition.controls, self._scope.afresh()
        return SequenceReader(self.register, controls, scope, self._named_means)

    def preparation(self, probe: Probe) -> Steady | Quench:
        """The definition of the probe's preparation."""
        return self.definition.preparations[probe.preparation]

    def is_steady(self, probe: Probe) -> bool:
        """Whether the probe's preparation is a steady state, and not a quench."""
        return self.preparation(probe).kind == "steady"

    def mixing(self, probe: Probe) -> sp.csr_array:
        """The matrix that turns parameters into this probe's coefficients: (slots, parameters).

        It reads the derived parameters, and not the named ones that those follow from. A control
        that a sequence steps through goes to its own slots at amplitude 1, and not to the terms'.
        """
        weights, (slots, places, shares) = self._shared_weights.copy(), self._feeds
        for control, amplitude in probe.controls:
            weights[self._owned["control", control]] = amplitude * self.angular
        for control, _ in probe.shape.drives:
            weights[self._owned["control", control]] = self.angular
            own, slots = np.isin(places, self._owned["control", control]), slots.copy()
            slots[own] = [self.drives[control][slot] for slot in slots[own].tolist()]
        for kind in ("preparation", "start"):
            weights[self._owned.get((kind, probe.preparation), [])] = 1.0
        entries = [np.column_stack([shares * weights[places], slots, places])[weights[places] != 0]]
        for name in {*probe.shape.names, *self.bent_by_fluctuations}:
            entries.append(np.array([[1.0, self.named_slots[name], self.index[name]]]))
        values, *where = np.vstack(entries).T
        return sp.csr_array((values, np.array(where, np.int64)), (self.slots.size, len(weights)))

    def moved_by(self, fluctuation: Fluctuation) -> list[int]:
        """The places of the parameter that fluctuates, and of those whose expressions name it."""
        return [self.index[fluctuation.name], *self._users.get(fluctuation.name, ())]

    @cached_property
    def bent_by_fluctuations(self) -> frozenset[str]:
        """The names in those expressions that do not move by a fixed multiple of a fluctuation."""
        moved = (self.parameters[i] for own in self.fluctuations for i in self.moved_by(own)[1:])
        bent = (own for p in moved if (own := p.expression) and self.is_bent_by_fluctuations(own))
        return frozenset(name for expression in bent for name in expression.names)

    def is_bent_by_fluctuations(self, expression: Expression) -> bool:
        """Whether it is not linear in the parameters that are free or fluctuate."""
        noisy, index = self.definition.fluctuations, self.index
        return expression.bends(
            [n for n in expression.names if n in noisy or self.prior.sd[index[n]]]
        )

    @cached_property
    def offered_controls(self) -> list[dict[str, float]]:
        """The settings of the controls that may be recommended."""
        return offered_settings(self.definition.lab, list(self.definition.controls))

    def readout_with(self, recalibrated: Mapping[str, Readout]) -> Floats:
        """(p1_given_0, p0_given_1) for each qubit, with a batch's own calibration laid over."""
        pairs = {label: [own.p1_given_0, own.p0_given_1] for label, own in recalibrated.items()}
        return self._calibrated(self.readout.copy(), pairs) if pairs else self.readout

    def of_kinds(self, *kinds: Kind) -> Ints:
        """The places of the parameters of these kinds."""
        return np.flatnonzero(np.isin(self._kinds, kinds))

    @cached_property
    def _kinds(self) -> NDArray[np.str_]:
        return np.array([parameter.kind for parameter in self.parameters], dtype=str)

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
        """Which parameters move a term of the Hamiltonian or of a control, or only a duration."""
        others = self.behind("rate", "fluctuation", "variance", "time_offset", "readout")
        is_named = np.array([parameter.kind == "parameter" for parameter in self.parameters])
        return np.asarray(self.behind("coupling", "control") | is_named & ~others)

    @cached_property
    def acting_names(self) -> set[str]:
        """The named parameters that the device or a named sequence depends on."""
        acting = [p.expression for p in self.parameters if p.kind != "derived" and p.expression]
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
        """By parameter: below it a rate or a variance is negative, as far as it alone shows."""
        derived, mean = self.prior.derived, self.prior.mean
        is_rate = np.array([p.kind in ("rate", "variance") for p in self.parameters])
        least, slopes = np.where(is_rate, 0.0, -np.inf), derived.slopes(mean)
        plain = (is_rate & derived.is_simple)[derived.rows] & (slopes > 0)
        rows, sources = derived.rows[plain], derived.sources[plain]
        np.maximum.at(least, sources, mean[sources] - mean[rows] / slopes[plain])
        return least

    @cached_property
    def signs(self) -> Signs:
        """Which parameter carries the sign of which term."""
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
        """By parameter: the first slot that it feeds, or -1."""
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

    @cached_property
    def _jumps(self) -> dict[str, str]:
        """A jump's name may read as a term, and so arrive respelled."""
        spellings = {}
        for name in (f"jump/{name}" for name in self.jumps):
            with suppress(ValueError):
                spellings[canonical_name(name)] = name
        return {other: name for other, name in spellings.items() if other not in self.index}

    @cached_property
    def _users(self) -> dict[str, list[int]]:
        """By name, the places of the parameters that act on the device and follow from it."""
        users: dict[str, list[int]] = {}
        for i, parameter in enumerate(self.parameters):
            for name in parameter.expression.names if parameter.expression else ():
                users.setdefault(name, []).extend([i] * bool(parameter.feeds))
        return users

    def _lay_out(self, operators: Mapping[str | None, Mapping[str, Term]]) -> None:
        definition, index = self.definition, self.term_index
        driven = {
            name: dict.fromkeys(
                index[s] for term in operators[name].values() for s, _ in term.strings
            )
            for name in definition.controls
        }
        named = [name for name, spec in definition.parameters.items() if not isinstance(spec, str)]
        self.slots = slots = Slots(
            len(self.terms),
            self.size,
            jump_count=len(self.jumps),
            drive_count=sum(map(len, driven.values())),
            named_count=len(named),
            fluctuation_count=len(definition.fluctuations),
        )
        numbers = iter(range(slots.drives.start, slots.drives.stop))
        self.drives = {name: {k: next(numbers) for k in own} for name, own in driven.items()}
        self.named_slots = {name: slot for slot, name in enumerate(named, slots.named.start)}
        self.start_slots: dict[Pauli, int] = {}

    def _list(self, listed: Sequence[Parameter], roots: Mapping[int, float]) -> None:
        self.listed = tuple(listed)
        self.names = tuple(parameter.name for parameter in listed)
        self.index = {name: i for i, name in enumerate(self.names)}
        if len(self.index) < len(listed):
            name = Counter(self.names).most_common(1)[0][0]
            raise InputError(
                listed[self.index[name]].field,
                f"must not be reported under the name of a control's term; got {name!r}",
            )
        self.prior = prior_of(self.definition, listed, self.index, roots)
        self.parameters = tuple(
            replace(p, prior=(p.prior[0], sd)) if p.expression else p
            for p, sd in zip(listed, self.prior.spread.tolist(), strict=True)
        )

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
