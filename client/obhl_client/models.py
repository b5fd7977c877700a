"""Definitions of the usual devices, as plain dicts to change further and give to `create`.

Where an argument is `Uncertain`, give a prior as `{"mean": ..., "sd": ...}`, or a number to fix it.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from obhl_client.errors import FormatError
from obhl_client.names import checked_label
from obhl_client.terms import format_term

Uncertain = float | Mapping[str, float]


def idle_transmons(
    name: str,
    edges: Iterable[Sequence[int]],
    *,
    detuning: Uncertain,
    zz: Uncertain,
    t1: float | None = None,
    t2: float | None = None,
    new_states: int = 16,
    qubits: Iterable[int] = (),
) -> dict[str, Any]:
    """H = sum of detuning N + sum over `edges` of zz N N, in kHz and us.

    `N3` is how far qubit 3 lies above its frame while its neighbours are in 0, and `N3 N4` is how
    far it moves when qubit 4 is excited. `t1` and `t2` are typical times; each qubit's rates are
    learned, from priors as wide as their means. Recommendations may add `new_states` preparations.
    Any further `qubits` are coupled to none.
    """
    bonds = sorted({tuple(sorted(map(_label, edge))) for edge in edges})
    qubits = sorted({*map(_label, qubits), *(q for bond in bonds for q in bond)})
    if not qubits or any(len(bond) != 2 or bond[0] == bond[1] for bond in bonds):
        raise FormatError(f"edges: must be one or more pairs of two qubits; got {bonds!r:.100}")
    terms = {f"N{q}": _prior(detuning) for q in qubits}
    terms |= {_pair("N", *bond): _prior(zz) for bond in bonds}
    definition = {
        "name": name,
        "qubits": qubits,
        "units": {"frequency": "kHz", "time": "us"},
        "hamiltonian": {"terms": terms},
        "preparations": {"plus": {"kind": "quench", "state": "+" * len(qubits)}},
        "lab": {"new_states": new_states},
    }
    rates = rates_from_lifetimes(t1, t2)
    return definition | ({"dissipation": rates} if rates else {})


def ion_chain(
    name: str,
    ions: int,
    *,
    j0: Uncertain,
    alpha: Uncertain,
    pair_sd: float | None = None,
    field: Uncertain | None = None,
    ising: bool = False,
) -> dict[str, Any]:
    """H = sum over pairs of J (XX + YY) / 2 + sum of field Z, in rad/s and s, from 1010...

    J is `J0` / distance ** `alpha`. With `pair_sd`, each pair has a parameter of its own instead,
    such as `J_0_3`, with that sd around the law at its mean. If `ising`, a pair's term is J XX.
    """
    if ions < 2:
        raise FormatError(f"ions: must be 2 or more; got {ions}")
    law = {"J0": _prior(j0), "alpha": _prior(alpha)}
    parameters = law if pair_sd is None else {}
    terms: dict[str, Any] = {}
    for a, b in itertools.combinations(range(ions), 2):
        coupling = "J0" if b - a == 1 else f"J0 / {b - a} ** alpha"
        if pair_sd is not None:
            coupling, mean = f"J_{a}_{b}", law["J0"]["mean"] / (b - a) ** law["alpha"]["mean"]
            parameters[coupling] = _prior({"mean": mean, "sd": pair_sd})
        for letter in "X" if ising else "XY":
            terms[_pair(letter, a, b)] = coupling if ising else f"{coupling} / 2"
    if field is not None:
        terms |= {f"Z{q}": _prior(field) for q in range(ions)}
    return {
        "name": name,
        "qubits": ions,
        "units": {"frequency": "rad/s", "time": "s"},
        "parameters": parameters,
        "hamiltonian": {"terms": terms},
        "preparations": {"neel": {"kind": "quench", "state": ("10" * ions)[:ions]}},
    }


def rydberg_atoms(
    name: str,
    positions: Iterable[Sequence[float]],
    *,
    c6: Uncertain,
    gain: Uncertain,
    offset: Uncertain,
    each_atom: bool = False,
    reach: float = math.inf,
) -> dict[str, Any]:
    """H = sum of gain omega X / 2 - (delta + offset) N + sum over pairs of C6 / distance^6 N N.

    It is in rad/us, us and um, with the controls `omega` and `delta`. The parameters are `C6`,
    `gain` and `offset`, or with `each_atom`, `gain_3` and `offset_3` for atom 3. Pairs farther
    apart than `reach` are left out.
    """
    places = [[float(x) for x in position] for position in positions]
    if len({len(place) for place in places}) != 1 or not math.isfinite(sum(map(sum, places))):
        raise FormatError(f"positions: must be finite points of one dimension; got {places!r:.100}")
    suffixes = [f"_{q}" if each_atom else "" for q in range(len(places))]
    parameters = {f"gain{own}": _prior(gain) for own in suffixes}
    parameters |= {f"offset{own}": _prior(offset) for own in suffixes}
    terms = {f"N{q}": f"-offset{own}" for q, own in enumerate(suffixes)}
    for a, b in itertools.combinations(range(len(places)), 2):
        if not (distance := math.dist(places[a], places[b])):
            raise FormatError(f"positions: must all differ; got {places[a]} for {a} and {b}")
        if distance <= reach:
            parameters["C6"], terms[_pair("N", a, b)] = _prior(c6), f"C6 / {distance!r} ** 6"
    return {
        "name": name,
        "qubits": len(places),
        "units": {"frequency": "rad/us", "time": "us"},
        "parameters": parameters,
        "hamiltonian": {"terms": terms},
        "controls": {
            "omega": {"terms": {f"X{q}": f"gain{own} / 2" for q, own in enumerate(suffixes)}},
            "delta": {"sd": 0, "terms": {f"N{q}": -1 for q in range(len(places))}},
        },
        "preparations": {"ground": {"kind": "quench", "state": "0" * len(places)}},
    }


def _label(qubit: Any) -> int:
    try:
        return checked_label(qubit)
    except FormatError as error:
        advice = 'Give qubits your own names in the definition, as in "qubit_names": {0: "QA"}'
        raise FormatError(f"{error}. {advice}") from None


def _pair(letter: str, a: int, b: int) -> str:
    return format_term({a: letter, b: letter})


def _prior(given: Uncertain) -> dict[str, float]:
    if not isinstance(given, Mapping):
        return {"mean": float(given), "sd": 0.0}
    if given.keys() != {"mean", "sd"}:
        raise FormatError(f"a prior needs a mean and an sd; got {dict(given)!r:.100}")
    return {"mean": float(given["mean"]), "sd": float(given["sd"])}


def rates_from_lifetimes(t1: float | None, t2: float | None) -> dict[str, dict[str, float]]:
    """Priors for a definition's `dissipation`, each as uncertain as 1 / T1 or 1 / T2 itself.

    Their means are decay = 1 / T1, and dephasing = 1 / T2 - decay / 2.
    """
    if any(time is not None and not time > 0 for time in (t1, t2)) or (t1 and t2 and t2 > 2 * t1):
        raise FormatError(f"t1 and t2: must be positive, with t2 up to 2 t1; got {t1} and {t2}")
    decay = 1 / t1 if t1 else 0.0
    rates = {"decay": {"mean": decay, "sd": decay}} if t1 else {}
    return rates | ({"dephasing": {"mean": max(1 / t2 - decay / 2, 0), "sd": 1 / t2}} if t2 else {})
