"""New product states, for a lab that can prepare any."""

import hashlib

import numpy as np

from obhl.inference.factors.planning import ProposesStates
from obhl.inference.factors.workspace import Workspace
from obhl.model.offers import PROPOSED, states_to_come
from obhl_client.schemas.definition import Quench


def proposals(workspace: Workspace, most: int, rng: np.random.Generator) -> dict[str, Quench]:
    """By name, and prepared no better than the lab's own states.

    They are those that a kind of factor asks for, or else at `most` so many random ones.
    """
    model = workspace.model
    if not (room := states_to_come(model.definition)):
        return {}
    quenches = [
        p for p in model.definition.preparations.values() if isinstance(p, Quench) and p.state
    ]
    error = max((quench.state_error for quench in quenches), default=0.0)
    sd = max((quench.state_sd for quench in quenches), default=0.0)
    products = [quench.state for quench in quenches if quench.state and not quench.gates]
    wishes = (kind.states(products) for kind in workspace.kinds if isinstance(kind, ProposesStates))
    if (states := next((own for own in wishes if own is not None), None)) is None:
        letters = rng.choice(list("01+-rl"), (min(room, most), model.size))
        states = sorted({"".join(word) for word in letters} - set(products))
    errors = {"state_error": error} | ({"state_sd": sd} if sd else {})
    return {
        _name(s): Quench.model_validate({"kind": "quench", "state": s, **errors})
        for s in states[:room]
    }


def _name(state: str) -> str:
    """It follows from the state, so two replicas never give one name to different states."""
    return PROPOSED + hashlib.sha256(state.encode()).hexdigest()[:8]
