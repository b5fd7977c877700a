"""From a fit to the measurements that are best taken next."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import rms
from obhl.design.advice import reasons
from obhl.design.allocation.decision import Decision
from obhl.design.allocation.projection import Projection
from obhl.design.options.catalogue import Catalogue
from obhl.design.options.knowledge import by_probe, knowledge_of
from obhl.design.settings import DesignSettings
from obhl.errors import InputError
from obhl.inference import Fit
from obhl.model.offers import PROPOSED
from obhl_client.schemas.definition import Quench
from obhl_client.schemas.recommendation import Advice, Expected, Measurement


def recommend(
    fit: Fit,
    *,
    shots: int | None = None,
    reserved: Sequence[Measurement] = (),
    declined: Sequence[Measurement] = (),
    seed: int = 0,
    settings: DesignSettings | None = None,
) -> Advice:
    """Divide `shots` (default `lab.shots`) so that the goal's variance falls most for their cost.

    `reserved` measurements are taken as on their way, and `declined` ones are avoided. The same
    arguments always give the same advice. Its `preparations` must be in the definition before
    their records can be added. With `drift` it is for the fit's moment: see `Fit.at`.
    """
    model, progress = fit.model, fit.progress
    shots = model.definition.lab.shots if shots is None else shots
    if shots < 1:
        raise InputError("shots", f"must be 1 or more; got {shots}")
    if progress.done:
        sd = progress.rms_sd
        return Advice(
            done=True,
            reason=reasons.goal_met(fit),
            expected=Expected(information_bits=0, sd_before=sd, sd_after=sd, shots_to_goal=0),
            measurements=[],
            at=fit.as_of,
            valid_until=progress.valid_until,
        )
    rng = np.random.default_rng([seed, fit.shots, len(reserved)])
    catalogue = Catalogue(
        knowledge_of(fit.continued, reserved, rng), settings or DesignSettings(), rng
    )
    projection = Projection(catalogue, fit.whole_sd, rng)
    decision = Decision(projection, shots, by_probe(fit.workspace, declined, "declined"), rng)
    return Advice(
        done=False,
        reason=reasons.why(decision),
        expected=Expected(
            information_bits=decision.information_bits,
            sd_before=progress.rms_sd,
            sd_after=min(rms(decision.sd_after[model.goal]), progress.rms_sd),
            shots_to_goal=decision.shots_to_goal,
        ),
        measurements=decision.measurements,
        preparations=_proposed(decision),
        at=fit.as_of,
    )


def _proposed(decision: Decision) -> dict[str, Quench]:
    known = decision.model.definition.preparations | decision.catalogue.proposals
    used = {m.preparation: known[m.preparation] for m in decision.measurements}
    return {
        name: preparation
        for name, preparation in used.items()
        if name.startswith(PROPOSED) and isinstance(preparation, Quench)
    }
