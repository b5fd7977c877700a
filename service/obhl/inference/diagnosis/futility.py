"""Preparations that can teach nothing under what `lab` allows, found before any shot is taken."""

from collections.abc import Iterator

import numpy as np

from obhl.inference.factors.context import Context
from obhl.inference.factors.planning import HasDemands, offered_probes
from obhl.inference.factors.unserved import UnservedKind, why_not_simulated
from obhl.inference.factors.workspace import Workspace
from obhl.model import Probe
from obhl_client.schemas.estimate import EstimateWarning


def futile_preparations(workspace: Workspace) -> Iterator[EstimateWarning]:
    """Only those that are futile for a plain reason, under every allowed control setting."""
    for name in workspace.model.definition.preparations:
        if reason := futility(workspace, name):
            message = f"The preparation {name} can teach nothing: {reason}."
            yield EstimateWarning(code="futile_preparation", message=message)


def is_futile(workspace: Workspace, probe: Probe) -> bool:
    return _why_futile(workspace, workspace.context(probe)) is not None


def futility(workspace: Workspace, preparation: str) -> str | None:
    reasons = []
    for probe in offered_probes(workspace, [preparation]):
        if (reason := _why_futile(workspace, workspace.context(probe))) is None:
            return None
        reasons.append(reason)
    return reasons[0] if reasons else "lab.sequences offers nothing that can follow it"


def _why_futile(workspace: Workspace, context: Context) -> str | None:
    if _stands_still(context):
        return "no term or rate moves its state. Put some qubits in superposition, or add a drive"
    if isinstance(kind := workspace.kinds_serving(context)[0], UnservedKind):
        return f"with fluctuations or a sequence, it {why_not_simulated(context)}"
    return kind.unmet_demand(context) if isinstance(kind, HasDemands) else None


def _stands_still(context: Context) -> bool:
    """An eigenstate of every term, which nothing relaxes, and which has no error to learn."""
    slots, start = context.model.slots, context.start
    if start is None or context.gated or np.isin(context.learned, slots.imperfections).any():
        return False
    if not all(abs(start.mean(term)) == 1 for term in context.terms.values()):
        return False
    z, active = np.array([z for _, _, z in start.bloch]), context.active
    relaxes = active[slots.decay] & (z < 1) | active[slots.excitation] & (z > -1)
    return not (
        (relaxes | active[slots.dephasing] & (abs(z) < 1)).any() or active[slots.jumps].any()
    )
