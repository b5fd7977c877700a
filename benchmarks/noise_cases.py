"""Noisy devices whose counts come from closed forms or QuTiP, and never from the simulator.

Each case draws its truth from its prior, with sizes and rates taken as positive.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from benchmarks.parameters import prior
from obhl.arrays import Floats
from obhl.inference import Fit, Learner

SHOTS = 500
ECHO = [{"duration": "time / 2"}, {"gates": [["x", 0]]}, {"duration": "time / 2"}]


@dataclass(frozen=True)
class Case:
    """`scored` are the names whose coverage counts. `unseen` are observables with their means."""

    definition: dict[str, Any]
    records: list[dict[str, Any]]
    truth: dict[str, float]
    scored: Sequence[str]
    unseen: Sequence[tuple[dict[str, Any], float]] = field(default_factory=list)

    def fit(self) -> Fit:
        learner = Learner(self.definition)
        learner.add({"records": self.records})
        return learner.fit()


def _quenches(**states: str) -> dict[str, Any]:
    return {name: {"kind": "quench", "state": state} for name, state in states.items()}


def _record(rng: np.random.Generator, chances: Iterable[float], **what: Any) -> dict[str, Any]:
    own = np.clip(list(chances), 0, None)
    bits = map("".join, itertools.product("01", repeat=len(what["bases"])))
    return what | {
        "counts": dict(zip(bits, rng.multinomial(SHOTS, own / own.sum()).tolist(), strict=True))
    }


def _signs(rng: np.random.Generator, mean: float, **what: Any) -> dict[str, Any]:
    return _record(rng, [(1 + mean) / 2, (1 - mean) / 2], **what)


def _drawn(rng: np.random.Generator, priors: dict[str, dict[str, float]]) -> dict[str, float]:
    return {name: abs(rng.normal(own["mean"], own["sd"])) for name, own in priors.items()}


def ramsey(shape: str, is_absent: bool = False) -> Callable[[np.random.Generator], Case]:
    """A frequency that changes from shot to shot. Echoes and other times are only predicted."""
    priors = {
        "Z0": prior(1, 0.2),
        "dephasing/0": prior(0.08, 0.03),
        "fluctuation/Z0": prior(0.1, 0.05),
    }

    def case(rng: np.random.Generator) -> Case:
        truth = _drawn(rng, priors) | ({"fluctuation/Z0": 0.0} if is_absent else {})
        h, rate, size = truth.values()

        def coherence(t: float) -> complex:
            spread = np.exp(-2 * (size * t) ** 2) if shape == "gaussian" else np.cos(2 * size * t)
            return complex(np.exp((2j * h - rate) * t) * spread)

        definition = {
            "name": "ramsey",
            "qubits": 1,
            "hamiltonian": {"terms": {"Z0": priors["Z0"]}},
            "dissipation": {"dephasing": priors["dephasing/0"]},
            "fluctuations": {"Z0": {"shape": shape, "size": priors["fluctuation/Z0"]}},
            "preparations": _quenches(plus="+"),
            "sequences": {"echo": ECHO},
        }
        records = [
            _signs(rng, mean, preparation="plus", time=t, bases=letter)
            for t in np.linspace(0.5, 12, 16).tolist()
            for letter, mean in zip("XY", (coherence(t).real, coherence(t).imag), strict=True)
        ]
        first, second = rng.uniform(0, 16, 2).tolist()
        asked = {"preparation": "plus", "observable": "X0"}
        unseen = [
            (asked | {"time": first}, coherence(first).real),
            (asked | {"time": second, "sequence": "echo"}, float(np.exp(-rate * second))),
        ]
        return Case(definition, records, truth, ["fluctuation/Z0"], unseen)

    return case


def rabi(noisy: str) -> Callable[[np.random.Generator], Case]:
    """Off resonance. The control's term is `noisy`, or a length r with the drive 1 / r^2."""
    is_named = noisy == "r"
    source = "r" if is_named else "drive/X0"
    priors = {
        source: prior(1, 0.05),
        "Z0": prior(0.4, 0.05),
        f"fluctuation/{source}": prior(0.03, 0.015),
    }

    def case(rng: np.random.Generator) -> Case:
        truth, (points, weights) = _drawn(rng, priors), hermegauss(60)
        centre, h, size = truth.values()
        drives = (centre + size * points) ** (-2 if is_named else 1)

        def z(t: float, amplitude: float = 1.0) -> float:
            squares = (amplitude * drives) ** 2
            lost = 2 * squares / (squares + h**2) * np.sin(np.sqrt(squares + h**2) * t) ** 2
            return float(1 - weights @ lost / weights.sum())

        definition = {
            "name": "rabi",
            "qubits": 1,
            "parameters": {"r": priors["r"]} if is_named else {},
            "hamiltonian": {"terms": {"Z0": priors["Z0"]}},
            "controls": {"drive": {"terms": {"X0": "1 / r ** 2" if is_named else priors[source]}}},
            "fluctuations": {
                source: {"shape": "gaussian", "size": priors[f"fluctuation/{source}"]}
            },
            "preparations": _quenches(zero="0"),
        }
        what = {"preparation": "zero", "controls": {"drive": 1}}
        records = [
            _signs(rng, z(t), time=t, bases="Z", **what) for t in np.linspace(0.4, 14, 30).tolist()
        ]
        t, amplitude = rng.uniform(0, 12), rng.uniform(0.5, 1.5)
        steps = [{"repeat": 4, "steps": [{"duration": t / 4, "controls": {"drive": amplitude}}]}]
        unseen = [({"preparation": "zero", "sequence": steps, "observable": "Z0"}, z(t, amplitude))]
        return Case(definition, records, truth, [f"fluctuation/{source}"], unseen)

    return case


def thermal(rng: np.random.Generator) -> Case:
    """Relaxation from either end, which also shows both readout errors."""
    priors = {"decay/0": prior(0.2, 0.05), "excitation/0": prior(0.03, 0.015)}
    errors = {"p1_given_0": prior(0.03, 0.012), "p0_given_1": prior(0.06, 0.025)}
    truth, (up, down) = _drawn(rng, priors), _drawn(rng, errors).values()
    total = sum(truth.values())
    rest = (truth["decay/0"] - truth["excitation/0"]) / total
    definition = {
        "name": "thermal",
        "qubits": 1,
        "hamiltonian": {"sd": 0, "terms": {"Z0": 1}},
        "dissipation": {name[:-2]: own for name, own in priors.items()},
        "readout": {"0": errors},
        "preparations": _quenches(zero="0", one="1"),
    }
    records = [
        _signs(rng, (1 - up - down) * z + down - up, preparation=name, time=t, bases="Z")
        for name, start in (("zero", 1), ("one", -1))
        for t in np.linspace(0, 12, 10).tolist()
        for z in [rest + (start - rest) * np.exp(-total * t)]
    ]
    truth |= {"p1_given_0_error/0": up - 0.03, "p0_given_1_error/0": down - 0.06}
    return Case(definition, records, truth, ["excitation/0", "p0_given_1_error/0"])


def _solved(hamiltonian: Any, state: Any, jumps: list[Any], times: Floats, bases: str) -> Floats:
    """By QuTiP: (times, outcomes)."""
    import qutip as qt

    paulis = dict(zip("XYZ", (qt.sigmax(), qt.sigmay(), qt.sigmaz()), strict=True))
    each = itertools.product(*([(1 + s * paulis[letter]) / 2 for s in (1, -1)] for letter in bases))
    effects = [qt.tensor(*own) for own in each]
    step = (qt.liouvillian(hamiltonian, jumps).to("dense") * (times[1] - times[0])).expm()
    states = itertools.accumulate(times[1:], lambda rho, _: step(rho), initial=state)
    return np.array([[qt.expect(effect, rho).real for effect in effects] for rho in states])


def collective(is_known: bool) -> Callable[[np.random.Generator], Case]:
    """Two coupled qubits that dephase together and are warm. Unknown starts take constraints."""
    priors = {
        "X0 X1": prior(0.3, 0.05),
        "jump/common": prior(0.2, 0.08),
        "excitation/0": prior(0.1, 0.04),
    }

    def case(rng: np.random.Generator) -> Case:
        import qutip as qt

        truth, one = _drawn(rng, priors), qt.qeye(2)
        coupling, common, warm = truth.values()
        z = qt.tensor(qt.sigmaz(), one) + qt.tensor(one, qt.sigmaz())
        jumps = [common**0.5 * z / 2, warm**0.5 * qt.tensor(qt.create(2), one)]
        hamiltonian = coupling * qt.tensor(qt.sigmax(), qt.sigmax())
        kets = {"0": qt.basis(2, 0), "+": (qt.basis(2, 0) + qt.basis(2, 1)).unit()}
        states, times, records = {"a": "++", "b": "0+", "c": "00"}, np.linspace(0, 3, 13), []
        for name, word in itertools.product(
            states, map("".join, itertools.product("XYZ", repeat=2))
        ):
            state = qt.tensor(*(kets[c] for c in states[name])).proj()
            for t, chances in zip(
                times.tolist(), _solved(hamiltonian, state, jumps, times, word), strict=True
            ):
                records.append(_record(rng, chances, preparation=name, time=t, bases=word))
        operator = {"operator": {"Z0": 0.5, "Z1": 0.5}, "rate": priors["jump/common"]}
        definition = {
            "name": "collective",
            "qubits": 2,
            "hamiltonian": {"terms": {"X0 X1": priors["X0 X1"]}},
            "dissipation": {
                "jumps": {"common": operator},
                "excitation": {"0": priors["excitation/0"]},
            },
            "preparations": _quenches(**states)
            if is_known
            else {s: {"kind": "quench"} for s in states},
        }
        return Case(definition, records, truth, ["jump/common", "excitation/0"])

    return case


def tilted_start(rng: np.random.Generator) -> Case:
    """Under `state_sd`, the true start is shortened and tilted by about that much."""
    priors = {"Z0": prior(1, 0.2), "dephasing/0": prior(0.1, 0.03)}
    truth, start = _drawn(rng, priors), np.array([1, 0, 0]) + 0.1 * rng.standard_normal(3)
    start /= max(np.linalg.norm(start), 1)
    h, rate = truth.values()

    def coherence(t: float) -> complex:
        return complex((start[0] + 1j * start[1]) * np.exp((2j * h - rate) * t))

    definition = {
        "name": "tilted",
        "qubits": 1,
        "hamiltonian": {"terms": {"Z0": priors["Z0"]}},
        "dissipation": {"dephasing": priors["dephasing/0"]},
        "preparations": {"plus": {"kind": "quench", "state": "+", "state_sd": 0.1}},
    }
    records = [
        _signs(rng, mean, preparation="plus", time=t, bases=letter)
        for t in np.linspace(1, 10, 10).tolist()
        for letter, mean in zip("XY", (coherence(t).real, coherence(t).imag), strict=True)
    ]
    t, asked = rng.uniform(0, 12), {"preparation": "plus", "sequence": ECHO}
    unseen = [
        (asked | {"time": t, "observable": "Y0"}, -start[1] * np.exp(-rate * t)),
        (asked | {"time": t, "observable": "Z0"}, -start[2]),
    ]
    return Case(definition, records, truth, list(priors), unseen)


CASES = {
    "Gaussian Z": ramsey("gaussian"),
    "two-point Z": ramsey("two_point"),
    "Gaussian Z, truly 0": ramsey("gaussian", is_absent=True),
    "two-point Z, truly 0": ramsey("two_point", is_absent=True),
    "a control's term": rabi("term"),
    "a named parameter that bends": rabi("r"),
    "excitation and readout": thermal,
    "jumps, simulated": collective(is_known=True),
    "jumps, by constraints": collective(is_known=False),
    "state_sd": tilted_start,
}
