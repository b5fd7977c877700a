"""Whole experiments drawn at random: device, units, prior, probes, noise, times and shots.

Truths come from the prior. Each draw can be run as a fixed scan or as a closed loop, and with a
device that secretly departs from the model.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from benchmarks.noise_cases import ECHO
from benchmarks.parameters import prior
from benchmarks.scenarios import periodic_bases
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement

T = TypeVar("T")

UNITS = [
    (None, 1.0),
    ({"frequency": "MHz", "time": "us"}, 2 * np.pi),
    ({"frequency": "kHz", "time": "us"}, 2e-3 * np.pi),
    ({"frequency": "rad/us", "time": "us"}, 1.0),
]
MOST_BITS = 4e6  # in one scan of more than 16 qubits, which the simulator draws shot by shot


@dataclass
class Experiment:
    """A coupling is about `size`, and turns a radian in the time `tick`.

    The fixed scan takes all `probes`, `times` and `bases`, with so many `shots` each. Its design
    `suffices` if a physicist would expect it to pin the couplings down.
    """

    rng: np.random.Generator
    size: float
    tick: float
    definition: dict[str, Any]
    kind: str = ""
    width: float = 1.0
    probes: list[dict[str, Any]] = field(default_factory=list)
    times: Sequence[float | None] = (None,)
    bases: Sequence[str] = ()
    shots: int = 0
    suffices: bool = True
    notes: list[str] = field(default_factory=list)

    def pick(self, options: Sequence[T]) -> T:
        return options[self.rng.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def happens(self, chance: float) -> bool:
        return bool(self.rng.random() < chance)

    def coupling(self, size: float = 1.0) -> dict[str, float]:
        """The widest priors leave the sign open."""
        mean = 0 if self.width == 1 else self.pick([-1, 1]) * self.rng.uniform(0.5, 1.5)
        return prior(mean * size * self.size, self.width * size * self.size)

    @property
    def qubits(self) -> int:
        return int(self.definition["qubits"])

    def scan(self, shots: int, times: Sequence[float | None] | None = None) -> list[Measurement]:
        settings = itertools.product(self.probes, times or self.times, self.bases)
        return [Measurement(**own, time=t, bases=b, shots=shots) for own, t, b in settings]


def draw(seed: int, for_a_loop: bool = False) -> Experiment:
    """One `for_a_loop` has a design that suffices, since the lab offers it whole."""
    rng = np.random.default_rng([seed, 17])
    (units, angular), rate = UNITS[rng.integers(len(UNITS))], 10 ** rng.uniform(-2, 1.5)
    definition = {"name": "random", "units": units, "simulator": {"seed": seed}}
    own = Experiment(rng, rate / angular, 1 / rate, definition, suffices=True)
    own.width, is_poor = own.pick([0.05, 0.2, 0.2, 1.0]), not for_a_loop and own.happens(0.5)
    make = own.pick([*[_qubit] * 3, *[_idle] * 2, *[_known] * 3, _pairs, _withheld, _steady])
    own.kind = make.__name__.strip("_")
    make(own, is_poor)
    own.shots = round(own.between(1, 1e5) if is_poor else own.between(30, 1e5))
    if own.qubits > 16:
        own.shots = min(own.shots, int(MOST_BITS / own.qubits / len(own.scan(1))))
    own.suffices &= not is_poor and (own.kind not in ("withheld", "steady") or own.shots > 1000)
    return own


def _qubit(own: Experiment, is_poor: bool) -> None:
    is_driven = own.happens(0.5)
    terms = (
        ["Z0"] if is_driven or own.happens(0.6) else own.pick([["X0", "Z0"], ["X0", "Y0", "Z0"]])
    )
    _couple(own, 1, terms)
    states, settings = ["+", "0"] if len(terms) > 1 or is_driven else ["+"], [{}]
    if is_driven:
        own.definition["controls"] = {"drive": {"terms": {"X0": own.coupling()}}}
        settings = [{"drive": a} for a in own.pick([(0, 1), (0, 0.5, 1), (0.1, 0.25, 0.5, 1)])]
    if is_noisy := own.happens(0.6):
        states.append("1")
    _prepare(own, states[:1] if is_poor and own.happens(0.5) else states, settings)
    _schedule(own, is_poor, ["X", "Y", "Z"])
    if is_noisy:
        _dissipate(own)
    if terms == ["Z0"] and not is_driven and own.happens(0.4):
        size = own.size * own.tick / _latest(own) / 2
        shape = own.pick(["gaussian", "two_point"])
        own.definition["fluctuations"] = {"Z0": {"shape": shape, "size": prior(size, size / 4)}}
        own.definition["sequences"] = {"echo": ECHO}
        own.definition["lab"]["sequences"] = [None, "echo"]
        own.probes += [probe | {"sequence": "echo"} for probe in own.probes]
        own.notes.append("echo")
    _misread(own)


def _idle(own: Experiment, is_poor: bool) -> None:
    """Each of two sublattices is in superposition, beside patterns of the other."""
    qubits = own.pick([2, 2, 2, 3, 3, 4, 6, 12, 20])
    edges = _edges(own, qubits, ["chain", "grid"])
    _couple(own, qubits, [*(f"Z{q}" for q in range(qubits)), *(f"Z{a} Z{b}" for a, b in edges)])
    own.definition["simulator"]["method"] = "idle" if qubits > 3 else "auto"
    sides = [0] * qubits
    for a, b in edges:
        sides[b] = 1 - sides[a]
    patterns = [lambda q: 0, lambda q: 1, lambda q: q // 2 % 2, lambda q: q // 4 % 2]
    states = [
        "".join("+" if sides[q] == side else str(bit(q)) for q in range(qubits))
        for side in (0, 1)
        for bit in patterns[: 2 if qubits == 2 else 4]
    ]
    _prepare(own, [*dict.fromkeys(states)], [{}])
    words = ["".join(p if s == side else "Z" for s in sides) for side in (0, 1) for p in "XY"]
    _schedule(own, is_poor, words, most=8)
    if own.happens(0.6):
        _dissipate(own)
    _misread(own)


def _known(own: Experiment, is_poor: bool) -> None:
    qubits = own.pick([2, 2, 2, 3, 3, 4, 4, 6])
    _couple(own, qubits, _terms(own, qubits, _edges(own, qubits, ["chain", "all", "grid"])))
    _prepare(own, _products(own, own.pick([1, 2]) if is_poor else 4), [{}])
    _schedule(own, is_poor, periodic_bases(qubits, 2), most=6)
    if qubits == 2 and own.happens(0.3):
        _dissipate(own)
    _misread(own)


def _pairs(own: Experiment, is_poor: bool) -> None:
    """Driven pairs that have nothing to do with each other."""
    qubits = own.pick([10, 14, 18])
    terms = [f"{p}{q}" for q in range(qubits) for p in "X"]
    _couple(own, qubits, [*terms, *(f"Z{q} Z{q + 1}" for q in range(0, qubits, 2))])
    states = [word * (qubits // 2) for word in ("00", "+r", "r+")]
    _prepare(own, states[: 1 if is_poor else 3], [{}])
    _schedule(own, is_poor, [letter * qubits for letter in "XYZ"], most=5)


def _withheld(own: Experiment, is_poor: bool) -> None:
    qubits = own.pick([2, 3, 4])
    _couple(own, qubits, _terms(own, qubits, _edges(own, qubits, ["chain", "all", "grid"])))
    _prepare(own, _products(own, own.pick([1, 2]) if is_poor else 6), [{}])
    true = own.definition["simulator"]["preparations"] = {}
    for name, preparation in own.definition["preparations"].items():
        true[name] = {"state": preparation.pop("state")}
    step = own.tick * (own.between(0.05, 0.8) if is_poor else 0.1 / qubits**0.5)
    own.times = [step * k for k in range(own.pick([2, 4, 7]) if is_poor else 7)]
    own.bases = periodic_bases(qubits, qubits if "chain" not in own.notes else min(qubits, 3))
    _misread(own)


def _steady(own: Experiment, is_poor: bool) -> None:
    qubits = own.pick([3, 4, 4, 6])
    edges = _edges(own, qubits, ["chain", "all", "grid"] if qubits < 6 else ["chain"])
    _couple(own, qubits, _terms(own, qubits, edges))
    fields = [f"{p}{q}" for q in range(qubits) for p in "XYZ"]
    own.definition["controls"] = {
        f"field{k}": {
            "sd": 1e-3 * own.size,
            "terms": {
                term: own.rng.normal(0, own.size) for term in fields[: 1 if is_poor else None]
            },
        }
        for k in range(1 if is_poor else 3)
    }
    own.definition["preparations"] = {"cold": {"kind": "steady"}}
    if own.happens(0.4):
        own.definition["simulator"]["preparations"] = {"cold": {"temperature": own.size}}
    settings = [{}, *({name: 1.0} for name in own.definition["controls"])]
    own.definition["lab"] = {"settings": settings}
    own.probes = [{"preparation": "cold", "controls": on} for on in settings]
    own.bases = periodic_bases(qubits, qubits if "chain" not in own.notes else 3)
    _misread(own)


def _edges(own: Experiment, qubits: int, graphs: Sequence[str]) -> list[tuple[int, int]]:
    """A grid has two rows."""
    graph = own.pick(graphs) if qubits > 2 else "chain"
    graph = (
        "chain" if (graph, qubits % 2) == ("grid", 1) or (graph, qubits) == ("all", 6) else graph
    )
    own.notes.append(graph)
    if graph == "grid":
        return sorted([*((q, q + 1) for q in range(0, qubits, 2)), *enumerate(range(2, qubits))])
    pairs = itertools.combinations(range(qubits), 2)
    return [(a, b) for a, b in pairs if graph == "all" or b == a + 1]


def _terms(own: Experiment, qubits: int, edges: Sequence[tuple[int, int]]) -> list[str]:
    fields, bonds = own.pick(
        [
            ("X", ["ZZ"]),
            ("XZ", ["ZZ"]),
            ("Z", ["XX", "YY"]),
            ("Z", ["XX", "YY", "ZZ"]),
            ("XY", ["ZX"]),
        ]
    )
    own.notes.append("+".join([*fields, *bonds]))
    return [
        *(f"{p}{q}" for q in range(qubits) for p in fields),
        *(f"{p}{a} {r}{b}" for a, b in edges for p, r in map(tuple, bonds)),
    ]


def _couple(own: Experiment, qubits: int, terms: Sequence[str]) -> None:
    priors = {term: own.coupling(0.5 if " " in term else 1) for term in terms}
    own.definition |= {"qubits": qubits, "hamiltonian": {"terms": priors}}


def _products(own: Experiment, count: int) -> list[str]:
    return sorted({"".join(word) for word in own.rng.choice(list("01+-rl"), (count, own.qubits))})


def _prepare(own: Experiment, states: Sequence[str], settings: Sequence[dict[str, Any]]) -> None:
    quenches = {f"s{k}": {"kind": "quench", "state": state} for k, state in enumerate(states)}
    own.definition |= {"preparations": quenches, "lab": {"settings": list(settings)}}
    own.probes = [{"preparation": name, "controls": on} for name in quenches for on in settings]


def _schedule(own: Experiment, is_poor: bool, bases: Sequence[str], most: int = 20) -> None:
    """Times that suffice start where the prior still knows the phase, and at most double."""
    first = own.tick * min(0.15 / own.width, 0.5) / min(own.qubits, 4) ** 0.5
    count = int(own.rng.integers(2 if is_poor else 5, most + 1))
    spacing = own.pick(["even", "uneven", "late"] if is_poor else ["even", "uneven"])
    if spacing == "uneven":
        times = first * np.geomspace(1, min(own.between(4, 100), 2 ** (count - 1)), count)
    else:
        step = first * (own.between(0.5, 20) if is_poor else 1)
        start = own.tick * own.between(1, 30 / own.qubits**0.5) if spacing == "late" else step
        times = start + step * np.arange(count) / (5 if spacing == "late" else 1)
    own.times, own.bases = times.tolist(), bases
    if is_poor and own.happens(0.4):
        own.bases = [own.pick(bases)]
    own.notes.append(f"{count} {spacing} times")


def _latest(own: Experiment) -> float:
    return max(time or 0.0 for time in own.times)


def _dissipate(own: Experiment) -> None:
    rate = own.between(0.2, 1.5) / _latest(own)
    own.definition["dissipation"] = dict.fromkeys(("decay", "dephasing"), prior(rate, rate / 4))
    own.notes.append("rates")


def _misread(own: Experiment) -> None:
    if own.happens(0.5):
        errors = {"p1_given_0": own.rng.uniform(0, 0.03), "p0_given_1": own.rng.uniform(0, 0.08)}
        own.definition["readout"] = {str(q): errors for q in range(own.qubits)}


Measure = Callable[[Sequence[Measurement], np.random.Generator], list[Record]]


def departure(own: Experiment) -> tuple[str, Measure]:
    """What the device does that the model lacks, and that device. Sizes span a factor of 30."""
    strength, qubit = own.between(0.1, 3), int(own.rng.integers(own.qubits))
    is_timed, latest = own.kind != "steady", _latest(own) or own.tick
    model, truth = Model(own.definition), dict[str, float]()
    options = ["term", "readout", *["compression"] * 3 * ("controls" in own.definition)]
    if is_timed and own.kind != "withheld":
        options += ["offset", *["fluctuation"] * (own.qubits < 4 or own.kind == "idle")]
    if is_timed and own.kind != "known":
        options += ["rate"]
    name, turn = own.pick(options), strength * own.size * min(own.tick / latest, 0.3)
    if name == "term":
        pairs = [f"Z{a} Z{b}" for a, b in itertools.combinations(range(min(own.qubits, 3)), 2)]
        fields = [f"{p}{qubit}" for p in "XYZ" if own.kind != "idle" or own.qubits < 4]
        terms = [term for term in (*pairs, *fields) if term not in model.index]
        name, truth = ("term", {own.pick(terms): turn}) if terms else ("readout", {})
    if name == "readout":
        truth = {f"p0_given_1_error/{qubit}": 0.05 * strength}
    elif name == "fluctuation":
        name, truth = (name, {f"fluctuation/Z{qubit}": turn})
    elif name == "rate":
        truth = {
            f"{'excitation' if 'rates' in own.notes else 'decay'}/{qubit}": strength / latest / 2
        }
    true = own.definition | {"simulator": own.definition["simulator"] | {"truth": truth}}
    if name == "fluctuation" and "echo" in own.notes:
        name, true = "offset", own.definition
    device = Device(Model(true))

    def played(asked: Measurement) -> Measurement:
        if name == "compression":
            squeezed = {k: a * (1 - 0.05 * strength * a * a) for k, a in asked.controls.items()}
            return asked.model_copy(update={"controls": squeezed})
        if name == "offset":
            return asked.model_copy(update={"time": (asked.time or 0) + strength * own.tick / 5})
        return asked

    def measure(asked: Sequence[Measurement], rng: np.random.Generator) -> list[Record]:
        records = device.measure([played(one) for one in asked], rng)
        return [
            record.model_copy(update={"time": one.time, "controls": one.controls})
            for record, one in zip(records, asked, strict=True)
        ]

    return f"{name} {strength:.2f}", measure
