"""A simulated device's true values: given, or drawn from the prior."""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
from scipy.special import ndtr, ndtri

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.model import Model, Parameter
from obhl.model.expressions import Expression
from obhl.pauli import Pauli
from obhl.simulator.blocks import QUBIT_RATES, Jump
from obhl.simulator.fluctuations import Fluctuations
from obhl.simulator.setups import MovingTerm
from obhl_client.schemas.base import MAX_MAGNITUDE
from obhl_client.schemas.simulator import Simulator
from obhl_client.terms import canonical_name, parse_term, reads_as_term

_READOUT_ERRORS = ("p1_given_0_error", "p0_given_1_error")
_MOST_DRAWS = 100


class Truth:
    """`values` by name, and the same sorted by what they do. Arrays go by qubit position.

    `moving_terms` and `moving_rates` are what the `fluctuations` shift. A rate's key is its kind
    with its qubit's position, or "jump" with its name.
    """

    def __init__(self, model: Model, simulator: Simulator) -> None:
        self._model = model
        self.values = _true_values(model, simulator)
        self.operators: dict[str, dict[Pauli, float]] = defaultdict(dict)  # "" is the Hamiltonian
        self.rates = {rate: np.zeros(model.size) for rate in QUBIT_RATES}
        self.jumps: dict[str, Jump] = {}
        self.flips = {
            name: np.zeros(model.size)
            for name, preparation in model.definition.preparations.items()
            if preparation.kind == "quench"
        }
        self.readout = model.readout.copy()
        self.time_offset = 0.0
        self.state_sds: dict[str, float] = {}
        self._sizes: dict[str, float] = {}
        for name, value in self.values.items():
            if name not in model.definition.parameters:
                self._assign(name, value, f"simulator.truth.{name}")
        self.fluctuations = Fluctuations(model, self.values, self._sizes, self._shapes(simulator))
        self.moving_terms: list[MovingTerm] = []
        self.moving_rates: dict[tuple[str, int | str], Expression] = {}
        self._largest = {o: max(map(abs, terms.values())) for o, terms in self.operators.items()}
        rates = [*(own.max() for own in self.rates.values()), *map(_speed, self.jumps.values())]
        self._fastest = float(max(rates))
        for name, shift in self.fluctuations.shifts.items():
            self._assign_shift(name, shift, self.fluctuations.largest[name])

    def hamiltonian(self, controls: Iterable[tuple[str, float]]) -> dict[Pauli, float]:
        """The terms that act with these controls on, in radians per unit time."""
        total: dict[Pauli, float] = defaultdict(float)
        for owner, amplitude in (("", 1.0), *controls):
            for term, coupling in self.operators[owner].items():
                total[term] += self._model.angular * amplitude * coupling
        return {term: coupling for term, coupling in total.items() if coupling}

    def radians(self, owner: str) -> dict[Pauli, float]:
        """The Hamiltonian's terms for "", or a control's at amplitude 1, per unit time."""
        return {term: self._model.angular * c for term, c in self.operators[owner].items() if c}

    def pace(self, controls: Iterable[tuple[str, float]]) -> float:
        """About the largest coupling or rate with these controls on, per unit time."""
        coupling = sum(abs(a) * self._largest.get(owner, 0) for owner, a in (("", 1), *controls))
        return max(self._model.angular * coupling, self._fastest)

    def _assign(self, name: str, value: float, field: str) -> None:
        match name.split("/"):
            case [control, term] if is_control_term(self._model, name):
                self._add_term(control, term, value, field)
            case ["fluctuation", *target] if target:
                self._check_fluctuating("/".join(target), field)
                self._sizes["/".join(target)] = _within(value, 0, np.inf, field)
            case ["drift", *target] if target:
                _within(value, 0, np.inf, field)
            case ["state_sd", quench] if quench in self.flips:
                self.state_sds[quench] = _within(value, 0, 1, field)
            case ["time_offset"]:
                self.time_offset = value
            case [rate, label] if rate in QUBIT_RATES and label.isdecimal():
                self.rates[rate][self._position(label, field)] = _within(value, 0, np.inf, field)
            case ["jump", jump] if jump in self._model.jumps:
                self.jumps[jump] = Jump(
                    _within(value, 0, np.inf, field), dict(self._model.jumps[jump])
                )
            case ["flip", quench, label] if quench in self.flips and label.isdecimal():
                self.flips[quench][self._position(label, field)] = _within(value, 0, 1, field)
            case [error, label] if error in _READOUT_ERRORS and label.isdecimal():
                where = self._position(label, field), _READOUT_ERRORS.index(error)
                stated = self.readout[where]
                self.readout[where] += _within(value, -stated, 1 - stated, field)
            case [control, term] if control in self._model.definition.controls:
                self._add_term(control, term, value, field)
            case _:
                self._add_term("", name, value, field)

    def _assign_shift(self, name: str, shift: Expression, largest: float) -> None:
        model, (owner, _, last) = self._model, name.rpartition("/")
        if name in model.index and (rate := model.parameters[model.index[name]]).kind == "rate":
            self.moving_rates[owner, last if owner == "jump" else rate.qubits[0]] = shift
            speed = _speed(self.jumps[last]._replace(rate=largest)) if owner == "jump" else largest
            self._fastest = max(self._fastest, speed)
        elif name != "time_offset":
            strings = dict(self._strings(last, model.angular, name))
            self.moving_terms.append(MovingTerm(owner, strings, shift))
            self._largest[owner] = max(self._largest.get(owner, 0.0), largest)

    def _check_fluctuating(self, target: str, field: str) -> None:
        """The model has checked its own fluctuations in the same way."""
        if can_fluctuate(self._model, target):
            if target not in self._model.definition.parameters:
                self._strings(target.rpartition("/")[2], 1.0, field)  # its qubits must exist
            return
        raise InputError(
            field,
            "must name a term, a control's term, or a named parameter that is no expression and no"
            f" source of a readout error or of a fluctuation's size; got {target!r}",
        )

    def _shapes(self, simulator: Simulator) -> dict[str, str]:
        for name in simulator.shapes:
            if name not in self._sizes:
                raise InputError(
                    f"simulator.shapes.{name}",
                    f"needs the fluctuation in the model, or fluctuation/{name} in the truth; got"
                    " neither",
                )
        return {**{own.name: own.shape for own in self._model.fluctuations}, **simulator.shapes}

    def _add_term(self, owner: str, term: str, coupling: float, field: str) -> None:
        for string, weight in self._strings(term, coupling, field):
            self.operators[owner][string] = self.operators[owner].get(string, 0.0) + weight

    def _strings(self, term: str, coupling: float, field: str) -> list[tuple[Pauli, float]]:
        try:
            letters = parse_term(term)
        except ValueError:
            raise InputError(
                field,
                "must name a term ('X0 Y1'), a control's term ('drive/X0') or another parameter"
                f" ('decay/0', 'time_offset'); got {term!r}",
            ) from None
        product = [(Pauli.from_letters({}), coupling)]
        for label, letter in letters.items():
            q = self._model.register.position(label, field)
            factor = {"": 0.5, "Z": -0.5} if letter == "N" else {letter: 1.0}
            product = [
                (Pauli.from_letters(string.letters | ({q: new} if new else {})), weight * share)
                for string, weight in product
                for new, share in factor.items()
            ]
        return [(string, weight) for string, weight in product if weight and string.weight]

    def _position(self, label: str, field: str) -> int:
        return self._model.register.position(int(label), field)


def is_control_term(model: Model, name: str) -> bool:
    """A control may bear a name such as "jump", so the first word alone does not tell."""
    if name in model.index:
        return model.parameters[model.index[name]].kind == "control"
    control, _, term = name.partition("/")
    return control in model.definition.controls and reads_as_term(term)


def can_fluctuate(model: Model, name: str) -> bool:
    if name not in model.definition.parameters:
        return reads_as_term(name) or is_control_term(model, name)
    fixed = (p.expression for p in model.parameters if p.kind in ("readout", "fluctuation"))
    is_source = any(name in expression.names for expression in fixed if expression)
    return not is_source and not isinstance(model.definition.parameters[name], str)


def as_named(model: Model, given: Mapping[str, float]) -> dict[str, float]:
    """The schema respells whatever reads as a term, and so the rate of a jump that is named n0."""
    names = [f"jump/{name}" for name in model.jumps]
    names += [f"state_sd/{name}" for name in model.definition.preparations]
    spelled = {}
    for name in names:
        with suppress(ValueError):
            spelled[canonical_name(name)] = name
    return {n if n in names else spelled.get(n, n): value for n, value in given.items()}


def keyed_uniforms(seed: int, keys: Iterable[str]) -> Floats:
    """One number strictly between 0 and 1 for each key, whatever the other keys are."""
    digests = (hashlib.blake2b(f"{seed}/{key}".encode(), digest_size=6).digest() for key in keys)
    return np.array([(int.from_bytes(digest) + 0.5) / 2**48 for digest in digests])


def _true_values(model: Model, simulator: Simulator) -> dict[str, float]:
    """Given values, then draws, then what follows from those by its expression.

    A given term overrides its expression, so that a device can break a tie that the model assumes.
    The sources of an expression whose value would be impossible are drawn again.
    """
    given, attempts = as_named(model, simulator.truth), dict.fromkeys(model.names, 0)
    derived = [(p, p.expression) for p in model.parameters if p.expression]
    for attempt in itertools.count(1):
        keys = (f"{name}#{n}" if n else name for name, n in attempts.items())
        values = _drawn(model, simulator.seed, keys) | given
        follow = {p.name: own.value(values) for p, own in derived}
        values |= follow | given
        impossible = [(p, own) for p, own in derived if not _is_possible(model, p, values[p.name])]
        sources = {name for p, own in impossible if p.name not in given for name in own.names}
        if not sources - given.keys() or attempt == _MOST_DRAWS:
            break
        attempts |= dict.fromkeys(sources, attempt)
    _check_derived(model, values, follow)
    for name, own in model.definition.preparations.items():
        if own.kind == "quench" and own.state_sd:
            values.setdefault(f"state_sd/{name}", own.state_sd)
    return values


def _check_derived(model: Model, values: Mapping[str, float], follow: Mapping[str, float]) -> None:
    for name, value in follow.items():
        field, parameter = f"simulator.truth.{name}", model.parameters[model.index[name]]
        if not abs(values[name]) <= MAX_MAGNITUDE:
            raise InputError(field, f"must be finite at the true parameters; got {value}")
        if parameter.kind == "derived" and not math.isclose(values[name], value, rel_tol=1e-6):
            raise InputError(
                field,
                f"must be left out, as its expression gives {value:g}; got {values[name]:g}."
                " Give the true values of the parameters in that expression",
            )


def _is_possible(model: Model, parameter: Parameter, value: float) -> bool:
    low, high = possible_range(model, parameter)
    return abs(value) <= MAX_MAGNITUDE and low <= value <= high


def _drawn(model: Model, seed: int, keys: Iterable[str]) -> dict[str, float]:
    """The prior, cut off where a rate or a chance would be impossible. Each has its own key."""
    prior = model.prior
    unit = ndtri(keyed_uniforms(seed, keys))
    unit[prior.correlated] = np.linalg.cholesky(prior.correlation) @ unit[prior.correlated]
    low, high = np.array([possible_range(model, parameter) for parameter in model.parameters]).T
    scale = np.where(prior.sd > 0, prior.sd, 1.0)
    below, above = ndtr((low - prior.mean) / scale), ndtr((high - prior.mean) / scale)
    values = prior.mean + prior.sd * ndtri(below + (above - below) * ndtr(unit))
    return dict(zip(model.names, values.clip(low, high).tolist(), strict=True))


def possible_range(model: Model, parameter: Parameter) -> tuple[float, float]:
    if parameter.kind == "readout":
        error = _READOUT_ERRORS.index(parameter.name.partition("/")[0])
        stated = model.readout[parameter.qubits[0], error]
        return -stated, 1 - stated
    if parameter.kind in ("rate", "fluctuation", "drift"):
        return 0, np.inf
    return (0, 1) if parameter.kind == "preparation" else (-np.inf, np.inf)


def _speed(jump: Jump) -> float:
    return jump.rate * max(map(abs, jump.strings.values())) ** 2


def _within(value: float, low: float, high: float, field: str) -> float:
    if not low <= value <= high:
        raise InputError(field, f"must be from {low + 0.0:g} to {high:g}; got {value}")
    return value
