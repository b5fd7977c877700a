"""Sequences as they are posted, solved by QuTiP's own integrators, and random ones to try."""

import itertools

import numpy as np
import qutip as qt
from numpy.polynomial.hermite_e import hermegauss

from tests.support import quenches
from tests.support.qutip_device import KETS, PAULIS, TIGHT

LETTERS = PAULIS | {"N": qt.num(2)}
JUMPS = {"decay": qt.destroy(2), "excitation": qt.create(2), "dephasing": qt.sigmaz() / 2**0.5}


def random_steps(rng, labels, controls, depth=0):
    """Every kind of step once, in a random order."""
    a, b = rng.permutation(labels)[:2].tolist()
    first, second = rng.permutation(controls)[:2].tolist()
    rotation = [str(rng.choice(["rx", "ry", "rz"])), a, rng.normal()]
    steps = [
        {"duration": rng.uniform(0, 0.5), "controls": {first: rng.normal(size=2).tolist()}},
        {"duration": "time / 3", "controls": {first: 0, second: rng.normal()}},
        {"gates": [rotation, ["cx", a, b], [str(rng.choice(["h", "s", "y"])), b]]},
    ]
    if not depth:
        steps.append({"repeat": 3, "steps": random_steps(rng, labels, controls, 1)})
    return [steps[i] for i in rng.permutation(len(steps))]


def random_axes(rng, count):
    axes = rng.normal(size=(count, 3))
    return (axes / np.linalg.norm(axes, axis=1, keepdims=True)).tolist()


def start_state(model, values, preparation):
    quench = model.definition.preparations[preparation]
    flips = (values.get(f"flip/{preparation}/{q}", 0) for q in model.register.labels)
    pure = (KETS[ket].proj() for ket in quench.state)
    state = qt.tensor([(1 - f) * p + f * (1 - p) for f, p in zip(flips, pure, strict=True)])
    return _played(model, values, {}, [{"gates": quench.gates}], state)


def chances(model, values, asked):
    """Of each outcome of a measurement, given as a dict with `axes`, without readout errors."""
    steps = asked.get("sequence", [{"duration": "time"}])
    state = _played(model, values, asked, steps, start_state(model, values, asked["preparation"]))
    along = [sum(x * PAULIS[p] for x, p in zip(axis, "XYZ", strict=True)) for axis in asked["axes"]]
    effects = (
        {q: (1 + sign * n) / 2 for q, sign, n in zip(asked["qubits"], signs, along, strict=True)}
        for signs in itertools.product((1, -1), repeat=len(along))
    )
    return np.array([qt.expect(quenches.on(model, effect), state) for effect in effects]).real


def averaged_chances(model, values, asked, points=9):
    """The same over the fluctuations, with so many Gauss-Hermite points for a Gaussian one."""
    rules, total = [], 0
    for own in model.fluctuations:
        x, w = hermegauss(points) if own.shape == "gaussian" else (np.array([-1, 1]), np.ones(2))
        rules.append(list(zip(x * values[f"fluctuation/{own.name}"], w / w.sum(), strict=True)))
    for node in itertools.product(*rules):
        shifts = {own.name: x for own, (x, _) in zip(model.fluctuations, node, strict=True)}
        drawn = values | {name: values[name] + x for name, x in shifts.items()}
        for p in (p for p in model.parameters if p.expression):
            drawn[p.name] = p.expression.value(drawn) + shifts.get(p.name, 0)
        total += np.prod([w for _, w in node]) * chances(model, drawn, asked)
    return total


def exact_record(model, values, asked, **options):
    """Of 10^10 shots, in QuTiP's proportions."""
    own = averaged_chances(model, values, asked, **options).clip(0)
    bits = map("".join, itertools.product("01", repeat=len(asked["qubits"])))
    return asked | {"counts": {b: round(1e10 * p) for b, p in zip(bits, own, strict=True)}}


def _played(model, values, asked, steps, state):
    for step in steps:
        for _ in range(step.get("repeat", 0)):
            state = _played(model, values, asked, step["steps"], state)
        for gate in (_gate(model, *gate) for gate in step.get("gates", ())):
            state = gate * state * gate.dag()
        if "duration" in step:
            state = _evolved(model, values, asked, step, state)
    return state


def _gate(model, name, first, last=None):
    if name in ("rx", "ry", "rz"):
        return quenches.on(model, {first: (-0.5j * last * PAULIS[name[1].upper()]).expm()})
    if last is None:
        return quenches.on(model, {first: quenches.GATES[name]})
    is_one = quenches.on(model, {first: qt.num(2)})
    return 1 - is_one + is_one * quenches.on(model, {last: quenches.GATES[name[1]]})


def term(model, text):
    return quenches.on(model, {int(word[1:]): LETTERS[word[0]] for word in text.split()})


def _evolved(model, values, asked, step, state):
    time = asked.get("time", 0) + values.get("time_offset", 0)
    duration = eval(str(step["duration"]), {"time": time}, values)
    amplitudes = {"": 1} | asked.get("controls", {}) | step.get("controls", {})
    steady, rising, jumps = 0, 0, []
    for parameter in model.parameters:
        owner, _, rest = parameter.name.rpartition("/")
        value = values[parameter.name]
        if parameter.is_term:
            own = term(model, rest)
            start, end = np.broadcast_to(amplitudes.get(owner, 0), 2)
            steady += model.angular * value * start * own
            rising += model.angular * value * (end - start) * own
        elif owner == "jump":
            parts = model.definition.dissipation.jumps[rest].operator.items()
            weighted = (complex(*np.atleast_1d(w)) * term(model, text) for text, w in parts)
            jumps.append(value**0.5 * sum(weighted))
        elif parameter.kind == "rate":
            jumps.append(value**0.5 * quenches.on(model, {int(rest): JUMPS[owner]}))
    if not duration:
        return state
    hamiltonian = [steady, [rising, lambda t: t / duration]] if rising.norm() else steady
    return qt.mesolve(hamiltonian, state, [0, duration], jumps, options=TIGHT).states[-1]
