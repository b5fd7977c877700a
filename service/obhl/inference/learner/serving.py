"""The records that no factor could ever use, refused when they are posted."""

from collections.abc import Sequence

from obhl.counts.records import Shots
from obhl.errors import InputError
from obhl.inference.factors.capabilities import Simulates
from obhl.inference.factors.unserved import UnservedKind, why_not_simulated
from obhl.inference.learner.settings import Settings
from obhl.model import Model


def refuse_unserved(model: Model, records: Sequence[Shots]) -> None:
    """Raise `InputError` for the first. Those that a revision leaves so are reported as unused."""
    special = [own for own in records if own.sequence is not None or own.axes is not None]
    if not (special or model.fluctuations):
        return
    workspace = Settings().workspace(model)
    for record in records if model.fluctuations else special:
        played = record.sequence_name, record.sequence, record.time
        probe, time = workspace.plays.key(record.probe, *played)
        kind = workspace.kinds_serving(context := workspace.context(probe))[0]
        if isinstance(kind, Simulates):
            if problem := kind.unplayable(context, time or 0.0):
                raise InputError(f"{record.field}.sequence", problem)
        elif record.sequence is not None or record.axes is not None:
            field = "axes" if record.sequence is None else "sequence"
            raise InputError(f"{record.field}.{field}", why_not_simulated(context))
        elif isinstance(kind, UnservedKind):
            problem = f"with fluctuations.{context.shifts[0].name}, it {why_not_simulated(context)}"
            raise InputError(f"{record.field}.preparation", problem)
