"""From a fit to the measurements that are best taken next."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.design import reasons
from obhl.design.decision import Decision
from obhl.design.knowledge import Knowledge, by_probe
from obhl.design.menu import PROPOSED, Menu
from obhl.errors import InputError
from obhl.inference import Fit
from obhl_client.schemas.definition import Quench
from obhl_client.schemas.recommendation import Advice, Expected, Measurement


def recommend(
    fit: Fit,
    *,
    shots: int | None = None,
    reserved: Sequence[Measurement] = (),
    declined: Sequence[Measurement] = (),
    seed: int = 0,
) -> Advice:
    """Divide `shots` (default `lab.shots`) so that the goal's variance falls most for their cost.

    `reserved` measurements are taken as on their way, and `declined` ones are avoided. The same
    arguments always give the same advice. Its `preparations` must be in the definition before
    their records can be added.
    """
    model, progress = fit.model, fit.progress
    shots = model.definition.lab.shots if shots is None else shots
    if shots < 1:
        raise InputError("shots", f"must be 1 or more; got {shots}")
    if progress.done:
        sd = progress.rms_sd
        return Advice(
            done=True,
            reason=f"The goal is met: no sd of its terms is above {progress.worst_sd:.2g}.",
            expected=Expected(information_bits=0, sd_before=sd, sd_after=sd, shots_to_goal=0),
            measurements=[],
        )
    rng = np.random.default_rng([seed, sum(e.shots for e in fit.evidence), len(reserved)])
    menu = Menu(Knowledge.of(fit, reserved, rng), rng)
    return _advice(Decision(menu, fit.sd, shots, by_probe(model, declined, "declined"), rng))


def _advice(decision: Decision) -> Advice:
    model, goal = decision.model, decision.model.definition.goal
    measurements = measurements_of(decision)
    stuck, shots_to_goal = model.goal[:0], None
    if goal and measurements:
        stuck = model.goal[decision.best_sd[model.goal] >= goal.sd]
        shots_to_goal = None if len(stuck) else decision.shots_to(goal.sd)

    def rms(sd: Floats) -> float:
        return float(np.sqrt(np.mean(sd[model.goal] ** 2)))

    known = model.definition.preparations | decision.menu.proposals
    used = {m.preparation: known[m.preparation] for m in measurements}
    return Advice(
        done=False,
        reason=reasons.why(
            decision, measurements, stuck if decision.menu.exhaustive else stuck[:0]
        ),
        expected=Expected(
            information_bits=decision.information_bits,
            sd_before=rms(decision.sd),
            sd_after=rms(decision.sd_after),
            shots_to_goal=shots_to_goal,
        ),
        measurements=measurements,
        preparations={
            name: preparation
            for name, preparation in used.items()
            if name.startswith(PROPOSED) and isinstance(preparation, Quench)
        },
    )


def measurements_of(decision: Decision) -> list[Measurement]:
    """Probe by probe and time by time, so that the lab changes little from one to the next."""
    measurements, register = [], decision.model.register
    for offer, counts in zip(decision.menu.offers, decision.counts or (), strict=False):
        merged: dict[tuple[float, tuple[int, ...], str], int] = {}
        for i, t in zip(*np.nonzero(counts), strict=True):
            key = (float(np.nan_to_num(offer.times[i, t], nan=-1)), *offer.readings[i])
            merged[key] = merged.get(key, 0) + int(counts[i, t])
        measurements += [
            Measurement(
                preparation=offer.probe.preparation,
                controls=dict(offer.probe.controls),
                time=None if time < 0 else time,
                qubits=register.labels_of(qubits),
                bases=bases,
                shots=shots,
            )
            for (time, qubits, bases), shots in sorted(merged.items())
        ]
    return measurements
