"""Noisy devices solved by QuTiP from their definitions, with one solution for each draw.

Every value in such a definition is a fixed number or an expression, so it is the truth too.
"""

import itertools

import numpy as np
import qutip as qt

from obhl_client.schemas.recommendation import Measurement
from tests.support.qutip_device import KETS, PAULIS, TIGHT
from tests.support.qutip_sequences import LETTERS

FUNCTIONS = {"sqrt": np.sqrt, "exp": np.exp, "cos": np.cos}
JUMPS = {"decay": qt.destroy(2), "excitation": qt.create(2), "dephasing": qt.sigmaz() / 2**0.5}
GATES = {name.lower(): pauli for name, pauli in PAULIS.items()} | {
    "h": qt.gates.snot(),
    "s": qt.gates.s_gate(),
    "sdg": qt.gates.s_gate().dag(),
}


def counts(device, asked, shots):
    (record,) = device.measure([Measurement(**asked, shots=shots)], np.random.default_rng(0))
    outcomes = map("".join, itertools.product("01", repeat=len(asked["qubits"])))
    return np.array([record.counts.get(outcome, 0) for outcome in outcomes])


def averaged_state(definition, asked, flips, nodes=12):
    """Gaussian fluctuations are averaged over so many Gauss-Hermite `nodes`."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    rules = {
        "two_point": [(-1, 0.5), (1, 0.5)],
        "gaussian": list(zip(points, weights / weights.sum(), strict=True)),
    }
    noise, total = definition.get("fluctuations", {}), 0
    for draw in itertools.product(*(rules[own["shape"]] for own in noise.values())):
        shifts = {n: x * noise[n]["size"] for n, (x, _) in zip(noise, draw, strict=True)}
        total += np.prod([w for _, w in draw]) * _Shot(definition, asked, shifts).state(flips)
    return total


def chances(definition, state, qubits, axes):
    """Of each outcome, with the readout errors."""
    effects = []
    for q, axis in zip(qubits, axes, strict=True):
        one = (1 - sum(x * PAULIS[p] for x, p in zip(axis, "XYZ", strict=True))) / 2
        errors = definition.get("readout", {}).get(q, {})
        one = errors.get("p1_given_0", 0) * (1 - one) + (1 - errors.get("p0_given_1", 0)) * one
        effects.append((1 - one, one))
    joint = (dict(zip(qubits, own, strict=True)) for own in itertools.product(*effects))
    return np.array([qt.expect(_on(definition, own), state) for own in joint]).real


def _on(definition, operators):
    return qt.tensor([operators.get(q, qt.qeye(2)) for q in definition["qubits"]]).to("csr")


class _Shot:
    def __init__(self, definition, asked, shifts):
        self.definition, self.asked = definition, asked
        self.names = {n: v + shifts.get(n, 0) for n, v in definition.get("parameters", {}).items()}
        self.names["time"] = asked.get("time", 0) + self.value(definition.get("time_offset", 0))
        self.operators = {
            owner: sum(
                (self.value(c) + shifts.get(f"{owner}/{term}".lstrip("/"), 0)) * self.term(term)
                for term, c in operator["terms"].items()
            )
            for owner, operator in {"": definition["hamiltonian"], **definition["controls"]}.items()
        }
        dissipation = definition.get("dissipation", {})
        rated = [
            (rate, _on(definition, {q: jump}))
            for kind, jump in JUMPS.items()
            for q, rate in dissipation.get(kind, {}).items()
        ]
        for jump in dissipation.get("jumps", {}).values():
            parts = (complex(*np.ravel(w)) * self.term(t) for t, w in jump["operator"].items())
            rated.append((jump["rate"], sum(parts)))
        self.jumps = [max(self.value(rate), 0) ** 0.5 * jump for rate, jump in rated]

    def value(self, given):
        return eval(str(given), dict(FUNCTIONS), self.names)

    def term(self, term):
        return _on(self.definition, {int(word[1:]): LETTERS[word[0]] for word in term.split()})

    def state(self, flips):
        quench = self.definition["preparations"][self.asked["preparation"]]
        pure = (KETS[ket].proj() for ket in quench["state"])
        state = qt.tensor([(1 - f) * p + f * (1 - p) for f, p in zip(flips, pure, strict=True)])
        steps = self.asked.get("sequence", [{"duration": "time"}])
        return self.played([{"gates": quench.get("gates", [])}, *steps], state)

    def played(self, steps, state):
        for step in steps:
            for _ in range(step.get("repeat", 0)):
                state = self.played(step["steps"], state)
            for gate in (self.gate(*gate) for gate in step.get("gates", ())):
                state = gate * state * gate.dag()
            if "duration" in step:
                state = self.evolved(step, state)
        return state

    def gate(self, name, first, last=None):
        if name in ("rx", "ry", "rz"):
            return _on(self.definition, {first: (-0.5j * last * GATES[name[1]]).expm()})
        if last is None:
            return _on(self.definition, {first: GATES[name]})
        is_one = self.term(f"N{first}")
        return 1 - is_one + is_one * _on(self.definition, {last: GATES[name[1]]})

    def evolved(self, step, state):
        """On a clock from 0 to 1, so that a negative duration runs backwards."""
        duration = self.value(step["duration"])
        amplitudes = {"": 1} | self.asked.get("controls", {}) | step.get("controls", {})
        ends = [(np.broadcast_to(a, 2), self.operators[owner]) for owner, a in amplitudes.items()]
        steady = sum(duration * a * operator for (a, _), operator in ends)
        rising = sum(duration * (b - a) * operator for (a, b), operator in ends)
        jumps = [max(duration, 0) ** 0.5 * jump for jump in self.jumps]
        if not rising.norm():
            flow = qt.liouvillian(steady, jumps).to("dense").expm()
            return qt.vector_to_operator(flow * qt.operator_to_vector(state))
        hamiltonian = [steady, [rising, lambda t: t]]
        return qt.mesolve(hamiltonian, state, [0, 1], jumps, options=TIGHT).states[-1]
