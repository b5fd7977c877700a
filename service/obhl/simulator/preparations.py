"""What each preparation really is, where the definition leaves that open."""

import itertools

import numpy as np
from scipy.special import ndtri

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.model import Model
from obhl.model.probe import Gate
from obhl.simulator.truth import keyed_uniforms
from obhl_client.schemas.definition import Quench
from obhl_client.schemas.simulator import Simulator, TrueState

_FIELDS = {"steady": ("eigenstate", "temperature"), "quench": ("state",)}


def true_states(model: Model, simulator: Simulator) -> dict[str, TrueState]:
    """Undescribed steady states are eigenstates 0, 1, 2...; unknown quenches start at random."""
    states, levels = dict(simulator.preparations), itertools.count()
    for name, preparation in model.definition.preparations.items():
        if name in states:
            continue
        if isinstance(preparation, Quench):
            states[name] = TrueState(state=preparation.state or _random(model, simulator, name))
        else:
            states[name] = TrueState(eigenstate=next(levels))
    for name, state in states.items():
        _check(model, name, state)
    return states


def start_errors(model: Model, seed: int, name: str, sd: float) -> tuple[Floats, list[Gate]]:
    """What a quench's `state_sd` stands for: flip chances before its gates, and rotations after.

    In a product state they move each qubit's Bloch vector by an rms of `sd` / 2 in every direction:
    the rotations across it, and the flips along it. The strings of two to four qubits that a fit
    reads then miss by about `sd`.
    """
    keys = (f"state_sd/{name}/{label}/{part}" for label in model.register.labels for part in "xyzf")
    errors = sd / 2 * ndtri(keyed_uniforms(seed, keys)).reshape(-1, 4)
    rotations = [
        Gate(f"r{axis}", (q,), angle)
        for q, angles in enumerate(errors[:, :3].tolist())
        for axis, angle in zip("xyz", angles, strict=True)
    ]
    return np.minimum(abs(errors[:, 3]), 1) / 2, rotations


def _random(model: Model, simulator: Simulator, name: str) -> str:
    keys = (f"state/{name}/{label}" for label in model.register.labels)
    return "".join("01+-rl"[int(6 * u)] for u in keyed_uniforms(simulator.seed, keys))


def _check(model: Model, name: str, state: TrueState) -> None:
    field, preparations = f"simulator.preparations.{name}", model.definition.preparations
    if name not in preparations:
        raise InputError(field, f"must be one of {', '.join(preparations)}; got {name!r}")
    kind, given = preparations[name].kind, list(state.model_dump(exclude_none=True))
    if len(given) != 1 or given[0] not in _FIELDS[kind]:
        raise InputError(
            field,
            f"a {kind} preparation takes {' or '.join(_FIELDS[kind])};"
            f" got {' and '.join(given) or 'nothing'}",
        )
    if state.state is not None and len(state.state) != model.size:
        raise InputError(
            f"{field}.state",
            f"needs one character for each of {model.size} qubits; got {len(state.state)}",
        )
    if (state.eigenstate or 0).bit_length() > model.size:
        raise InputError(
            f"{field}.eigenstate",
            f"must be below {2**model.size}, the number of eigenstates; got {state.eigenstate}",
        )
