"""All that a definition has estimated, listed one by one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from obhl.errors import InputError
from obhl.model.expressions import Expression
from obhl.model.operators import JumpParts, PriorSpec, Term
from obhl.model.prior import GaussianPrior
from obhl.model.probe import Slots
from obhl.model.register import Register
from obhl.model.scope import Scope
from obhl.pauli import Pauli
from obhl_client.schemas.base import MAX_MAGNITUDE
from obhl_client.schemas.definition import Definition, Prior, Quench

Kind = Literal[
    "coupling",
    "control",
    "rate",
    "fluctuation",
    "time_offset",
    "preparation",
    "readout",
    "parameter",
    "derived",
    "drift",
    "variance",  # this and the next are fitted but never reported: see `model.unlisted`
    "start",
]


@dataclass(frozen=True)
class Parameter:
    """One number, on qubit positions `qubits`, that the definition gives in `field`.

    It `feeds` some slots of a probe's coefficients, each with a weight: one as a rule, several for
    a term with N, and none for a named one, which acts through the expressions that name it. With
    an `owner` (a control or a preparation) it acts only in the probes that use it. With an
    `expression` it is derived, and its `prior` (mean, sd) follows from that of its sources.
    """

    name: str
    kind: Kind
    qubits: tuple[int, ...]
    feeds: tuple[tuple[int, float], ...]
    field: str
    prior: tuple[float, float]
    expression: Expression | None = None
    owner: str | None = None

    @property
    def slot(self) -> int:
        """The first that it feeds, or -1. For a term with N, that is the term with Z instead."""
        return self.feeds[0][0] if self.feeds else -1

    @property
    def is_term(self) -> bool:
        return self.kind in ("coupling", "control")


class Listing:
    """It reads each of a definition's priors and expressions as a `Parameter`."""

    def __init__(
        self, definition: Definition, register: Register, slots: Slots, scope: Scope
    ) -> None:
        self._definition, self._register, self._slots = definition, register, slots
        self._scope, given = scope, definition.prior_covariance
        self._covered = set(given.names) if given else set()
        self._means = {
            name: _mean(spec)
            for name, spec in definition.parameters.items()
            if not isinstance(spec, str)
        }

    def couplings(
        self, operators: Mapping[str | None, Mapping[str, Term]], slot_of: Mapping[Pauli, int]
    ) -> Iterator[Parameter]:
        """`operators` holds the controls by name, and the Hamiltonian under None."""
        definition = self._definition
        for control, terms in operators.items():
            operator = definition.controls[control] if control else definition.hamiltonian
            kind: Kind = "control" if control else "coupling"
            where = f"controls.{control}" if control else "hamiltonian"
            for term, (strings, spec) in terms.items():
                name, field = f"{control}/{term}" if control else term, f"{where}.terms.{term}"
                given = self._read(spec, 0.0 if name in self._covered else operator.sd, field)
                feeds = tuple((slot_of[string], weight) for string, weight in strings)
                yield Parameter(name, kind, strings[0][0].support, feeds, field, *given, control)

    def rates(self, jumps: Mapping[str, JumpParts]) -> Iterator[Parameter]:
        dissipation, register, slots = self._definition.dissipation, self._register, self._slots
        if dissipation is None:
            return
        for rate in ("decay", "dephasing", "excitation"):
            group: slice = getattr(slots, rate)
            given, where = getattr(dissipation, rate), f"dissipation.{rate}"
            if given is None:
                continue
            specs = given if isinstance(given, dict) else dict.fromkeys(register.labels, given)
            for label, spec in specs.items():
                q = register.position(int(label), where)
                field = f"{where}.{label}" if specs is given and isinstance(spec, str) else where
                feeds = ((group.start + q, 1.0),)
                read = self._not_negative(spec, dissipation.sd, field, "rate")
                yield Parameter(f"{rate}/{label}", "rate", (q,), feeds, field, *read)
        for slot, (name, jump) in enumerate(dissipation.jumps.items(), slots.jumps.start):
            field = f"dissipation.jumps.{name}.rate"
            qubits = tuple(sorted({q for string, _ in jumps[name] for q in string.support}))
            read = self._not_negative(jump.rate, dissipation.sd, field, "rate")
            yield Parameter(f"jump/{name}", "rate", qubits, ((slot, 1.0),), field, *read)

    def sizes(self, reached: Mapping[str, tuple[int, ...]]) -> Iterator[Parameter]:
        """Those of the fluctuations, each with the qubits that it has `reached`."""
        for name, fluctuation in self._definition.fluctuations.items():
            field = f"fluctuations.{name}.size"
            read = self._not_negative(fluctuation.size, None, field, "size")
            yield Parameter(f"fluctuation/{name}", "fluctuation", reached[name], (), field, *read)

    def paces(self, listed: Sequence[Parameter]) -> Iterator[Parameter]:
        """The sizes of the drifts of some of the `listed` parameters."""
        by_name = {parameter.name: parameter for parameter in listed}
        for name, drift in self._definition.drift.items():
            field, own = f"drift.{name}", by_name.get(name)
            if own is None or own.kind == "fluctuation":
                raise InputError(
                    field,
                    "must name a coupling, a control's term, a rate, an error that is learned"
                    f" ('p1_given_0_error/0') or a named parameter; got {name!r}",
                )
            if own.expression:
                problem = "Let the parameters in that expression drift"
                raise InputError(field, f"must have a prior; got an expression. {problem}")
            read = self._not_negative(drift.size, None, f"{field}.size", "size")
            yield Parameter(f"drift/{name}", "drift", own.qubits, (), f"{field}.size", *read)

    def imperfections(self) -> Iterator[Parameter]:
        """Pulse edges and flipped initial states."""
        definition, slots = self._definition, self._slots
        if definition.time_offset is not None:
            name, feeds = "time_offset", ((slots.time_offset, 1.0),)
            given = self._known_unless_prior(definition.time_offset, None, name)
            yield Parameter(name, "time_offset", (), feeds, name, *given)
        for owner, quench in definition.preparations.items():
            if isinstance(quench, Quench) and quench.state and quench.state_error:
                field, prior = f"preparations.{owner}", (quench.state_error, quench.state_error)
                for q, label in enumerate(self._register.labels):
                    name, feeds = f"flip/{owner}/{label}", ((slots.flip.start + q, 1.0),)
                    yield Parameter(name, "preparation", (q,), feeds, field, prior, owner=owner)

    def readout(self) -> tuple[dict[str, list[float]], list[Parameter]]:
        """The calibration by label, and the error of each part of it that is uncertain.

        An expression's calibration is its value at the prior mean, and its error is the rest.
        """
        calibration: dict[str, list[float]] = {}
        groups = {"p1_given_0": self._slots.p1_given_0, "p0_given_1": self._slots.p0_given_1}
        errors = []
        for label, readout in self._definition.readout.items():
            q = self._register.position(int(label), "readout")
            for side, group in groups.items():
                field, feeds = f"readout.{label}.{side}", ((group.start + q, 1.0),)
                (mean, sd), whole = self._known_unless_prior(getattr(readout, side), None, field)
                calibration.setdefault(label, []).append(mean)
                if sd > 0 or whole:
                    name, rest = f"{side}_error/{label}", whole and whole.minus(mean)
                    errors.append(Parameter(name, "readout", (q,), feeds, field, (0.0, sd), rest))
        return calibration, errors

    def named(self) -> Iterator[Parameter]:
        for name, spec in self._definition.parameters.items():
            field = f"parameters.{name}"
            if expression := self._scope.named.get(name):
                yield Parameter(name, "derived", (), (), field, *self._derived(expression, field))
            else:
                given = self._known_unless_prior(
                    spec, 0.0 if name in self._covered else None, field
                )
                yield Parameter(name, "parameter", (), (), field, *given)

    def _read(
        self, spec: PriorSpec, enclosing_sd: float | None, field: str
    ) -> tuple[tuple[float, float], Expression | None]:
        if isinstance(spec, str):
            return self._derived(self._scope.read(spec, field), field)
        sd = spec.sd if isinstance(spec, Prior) and spec.sd is not None else enclosing_sd
        if sd is None:
            raise InputError(
                field, "needs an sd, its own or an enclosing one (0 fixes it); got none"
            )
        return (_mean(spec), sd), None

    def _known_unless_prior(
        self, spec: PriorSpec, sd: float | None, field: str
    ) -> tuple[tuple[float, float], Expression | None]:
        return self._read(spec, sd if sd is not None or isinstance(spec, Prior) else 0.0, field)

    def _not_negative(
        self, spec: PriorSpec, sd: float | None, field: str, what: str
    ) -> tuple[tuple[float, float], Expression | None]:
        prior, expression = self._known_unless_prior(spec, sd, field)
        if prior[0] < 0:
            raise InputError(field, f"a {what}'s mean must be 0 or more; got {prior[0]}")
        return prior, expression

    def _derived(
        self, expression: Expression, field: str
    ) -> tuple[tuple[float, float], Expression]:
        """Its sd has to wait until the whole prior is known."""
        if not abs(mean := expression.value(self._means)) <= MAX_MAGNITUDE:
            raise InputError(
                field,
                f"must be finite and within +-{MAX_MAGNITUDE:g} at the prior mean; got {mean:g}",
            )
        return (mean, 0.0), expression


def prior_of(
    definition: Definition,
    listed: Sequence[Parameter],
    index: Mapping[str, int],
    roots: Mapping[int, float],
) -> GaussianPrior:
    """That of the `listed` parameters. `index` and `roots` are as in `GaussianPrior`."""
    mean, sd = np.array([parameter.prior for parameter in listed]).T.copy()
    expressions = {i: p.expression for i, p in enumerate(listed) if p.expression}
    prior = GaussianPrior(mean, sd, expressions=expressions, index=index, roots=roots)
    if definition.prior_covariance is not None:
        prior = prior.with_covariance(definition.prior_covariance, index)
    derived = prior.derived
    changes = abs(derived.slopes(mean, prior.sd)) * prior.sd[derived.sources]
    for entry in np.flatnonzero(~(changes <= MAX_MAGNITUDE))[::-1]:  # the named ones first
        raise InputError(
            listed[derived.rows[entry]].field,
            f"must have a finite slope at the prior mean; got a change of {changes[entry]:g} for"
            f" one sd of {listed[derived.sources[entry]].name}",
        )
    return prior


def _mean(spec: float | Prior) -> float:
    return spec.mean if isinstance(spec, Prior) else spec
