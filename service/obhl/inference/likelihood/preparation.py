"""A quench's initial state: a product state, some qubits flipped by chance, and then gates."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from obhl.arrays import Complexes, Floats
from obhl.inference.likelihood.kronecker import product
from obhl.model import Model
from obhl.pauli import Pauli
from obhl_client.schemas.definition import Quench

_ROOT = 0.5**0.5
_KETS = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_ROOT, _ROOT),
    "-": (_ROOT, -_ROOT),
    "r": (_ROOT, 1j * _ROOT),
    "l": (_ROOT, -1j * _ROOT),
}
_OPPOSITE = dict(zip("01+-rl", "10-+lr", strict=True))
_AXES = dict(zip("01+-rl", "ZZXXYY", strict=True))
_GATES = {
    "h": ((_ROOT, _ROOT), (_ROOT, -_ROOT)),
    "s": ((1, 0), (0, 1j)),
    "sdg": ((1, 0), (0, -1j)),
    "x": ((0, 1), (1, 0)),
    "y": ((0, -1j), (1j, 0)),
    "z": ((1, 0), (0, -1)),
}


@dataclass(frozen=True, eq=False)
class Mixture:
    """Kets (size, M) with their `weights`, and the weights' `slopes` (M, flips) by each chance."""

    kets: Complexes
    weights: Floats
    slopes: Floats


def eigenbasis(character: str) -> Complexes:
    """The named one-qubit state and its opposite, as columns."""
    return np.array([_KETS[character], _KETS[_OPPOSITE[character]]], dtype=complex).T


def prepare(model: Model, preparation: str, chances: Floats) -> Mixture:
    """Polynomial in `chances`, so that it carries on smoothly where a fit makes one negative."""
    kets = _kets(model, preparation)
    if kets.shape[1] == 1:
        return Mixture(kets, np.ones(1), np.zeros((1, 0)))
    flipped = np.arange(kets.shape[1])[:, None] >> np.arange(model.size) & 1
    odds = np.where(flipped, chances, 1 - chances)
    with_one_slope = np.where(np.eye(model.size), 2.0 * flipped[:, None] - 1, odds[:, None])
    return Mixture(kets, odds.prod(axis=1), with_one_slope.prod(axis=2))


def stabilisers(model: Model, preparation: str) -> list[Pauli]:
    """The strings, one for each qubit and up to their signs, that define the prepared state."""
    state, gates = _recipe(model, preparation)
    strings = [Pauli.from_letters({q: _AXES[character]}) for q, character in enumerate(state)]
    for name, qubits in gates:
        strings = [_conjugated(string, name, qubits[0], qubits[-1]) for string in strings]
    return strings


def _conjugated(string: Pauli, gate: str, first: int, last: int) -> Pauli:
    x, z = string
    if gate == "h":
        differ = (x ^ z) & 1 << last
        return Pauli(x ^ differ, z ^ differ)
    if gate in ("s", "sdg"):
        return Pauli(x, z ^ x & 1 << last)
    if gate == "cx":
        return Pauli(x ^ (x >> first & 1) << last, z ^ (z >> last & 1) << first)
    if gate == "cz":
        return Pauli(x, z ^ (x >> first & 1) << last ^ (x >> last & 1) << first)
    return string


def _recipe(model: Model, preparation: str) -> tuple[str, list[tuple[str, list[int]]]]:
    """The product state, and each gate's name with its qubit positions."""
    quench = model.definition.preparations[preparation]
    if not isinstance(quench, Quench) or quench.state is None:
        raise ValueError(f"{preparation!r} has no known initial state")
    gates = [(gate[0], list(model.register.positions(gate[1:]))) for gate in quench.gates]
    return quench.state, list(gates)


@lru_cache(maxsize=64)
def _kets(model: Model, preparation: str) -> Complexes:
    """Column m starts with the qubits of mask m flipped; a perfect preparation has one column."""
    state, gates = _recipe(model, preparation)
    columns = 2 if model.definition.preparations[preparation].state_error else 1
    kets: Complexes = product([eigenbasis(c)[None, :, :columns] for c in state], 1)[0]
    for name, (*control, target) in gates:
        gate = np.array(_GATES[name.removeprefix("c")], dtype=complex)
        turned = (gate @ kets.reshape(len(kets) >> target + 1, 2, -1)).reshape(kets.shape)
        on = np.arange(len(kets))[:, None] >> control[0] & 1 if control else True
        kets = np.where(on, turned, kets)
    return kets
