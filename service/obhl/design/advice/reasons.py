"""Why these measurements, or why none, in one sentence."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from obhl.arrays import Ints
from obhl.design.allocation.decision import Decision
from obhl.design.allocation.projection import Projection
from obhl.design.options.catalogue import Catalogue
from obhl.inference import Fit
from obhl.inference.diagnosis.identifiability import calibrated_control_on
from obhl.model import Model, Probe
from obhl.wording import listed, time_unit
from obhl_client.schemas.recommendation import Measurement
from obhl_client.tables import counted


def goal_met(fit: Fit) -> str:
    met = f"The goal is met: no sd of its terms is above {fit.progress.worst_sd:.2g}"
    codes = {warning.code for warning in fit.diagnosis.warnings}
    if codes & {"model_misfit", "impossible_data"}:
        return f"{met}, but the data contradict the model, so those error bars are unreliable."
    if "unchecked" in codes:
        return f"{met}, but the model is unchecked: the estimate's warning says what to measure."
    if until := fit.progress.valid_until:
        return f"{met}. Drift will undo that at {until.isoformat(timespec='seconds')}."
    return f"{met}."


def why(decision: Decision) -> str:
    model, goal, beyond_reach = (
        decision.model,
        decision.model.definition.goal,
        decision.beyond_reach,
    )
    if not decision.measurements:
        reach = ", so the goal is out of reach" if goal else ""
        cause = obstacle(decision.projection, model.goal)
        return f"No allowed measurement would tell anything{reach}: {cause}."
    stuck = beyond_reach.stuck(goal.sd) if beyond_reach and goal else model.goal[:0]
    what = _what(model, decision.measurements)
    clauses = [f"{what}: {_purpose(decision, stuck)}"]
    if decision.checks == decision.shots:
        clauses = [f"{what}: these shots check the model, before the goal is reached"]
    elif decision.checks:
        clauses.append(f"{decision.checks / decision.shots:.0%} of the shots check the model")
    if decision.tells_rivals:
        clauses.append("some shots go to tell rival fits apart")
    if decision.was_declined:
        clauses.append("this was declined before, but nothing else comes close")
    if beyond_reach:
        worst = stuck[np.argsort(-beyond_reach.best_sd[stuck], kind="stable")]
        clauses.append(
            f"the goal is out of reach for {listed([model.names[i] for i in worst], most=3)}, where"
            f" an sd of up to {beyond_reach.best_sd[worst[0]]:.2g} will stay"
            f" ({obstacle(beyond_reach, stuck)})"
        )
    return "; ".join(clauses) + "."


def obstacle(projection: Projection, stuck: Ints) -> str:
    """The likeliest cause that these parameters stay uncertain, and its remedy."""
    catalogue, model = projection.catalogue, projection.model
    probes = [offer.context.probe for offer in catalogue.offers]
    if not len(model.prior.free):
        return "every parameter is fixed"
    if "region" in catalogue.lacks:
        return (
            f"equations need more qubits read at once than lab.max_region = {model.largest_region}"
        )
    if "bases" in catalogue.lacks:
        return (
            "a state that cannot be simulated needs more bases than lab.letters and lab.bases give"
        )
    if "times" in catalogue.lacks and all(model.definition.lab.sequences):
        return "a duration of each of lab.sequences is negative at every time on offer"
    if "times" in catalogue.lacks:
        return "a quench that cannot be simulated needs two or more lab.times close together"
    if cause := _never_acts(catalogue, stuck):
        return cause
    if probes and _all_steady(catalogue):
        settings = {probe.controls for probe in probes}
        if not any(calibrated_control_on(model, probe) for probe in probes):
            return (
                "steady states leave the overall scale open; add a calibrated control or a quench"
            )
        if len(settings) == 1:
            return "one control setting leaves the overall scale open; allow another"
    if projection.is_torn(stuck):
        return (
            "rival fits predict the same counts; give the signs in the prior, or add a preparation"
        )
    return "other preparations, or better calibrated controls and states, are needed"


def _never_acts(catalogue: Catalogue, stuck: Ints) -> str | None:
    model, probes = catalogue.model, [offer.context.probe for offer in catalogue.offers]
    switched_on = {name for probe in probes for name, _ in (*probe.controls, *probe.shape.drives)}
    for parameter in (model.parameters[i] for i in stuck):
        if parameter.kind == "control" and parameter.owner not in switched_on:
            return f"no lab.settings entry switches {parameter.owner} on"
        if parameter.kind == "rate" and _all_steady(catalogue):
            return "rates need a quench"
        if parameter.kind == "parameter" and parameter.name not in model.acting_names:
            return f"no term, rate or error depends on {parameter.name}"
    return None


def _all_steady(catalogue: Catalogue) -> bool:
    return all(offer.context.is_steady for offer in catalogue.offers)


def _what(model: Model, measurements: Sequence[Measurement]) -> str:
    by_probe: Counter[Probe] = Counter()
    by_region: Counter[tuple[int, ...]] = Counter()
    for m in measurements:
        by_probe[replace(Probe.of(m.preparation, m.controls), sequence=str(m.sequence or ""))] += (
            m.shots
        )
        by_region[tuple(m.qubits or ())] += m.shots
    region, shots = by_region.most_common(1)[0]
    where = "all qubits" if len(region) == model.size > 1 else _qubits(region)
    if shots < by_region.total() / 2:
        where += f" and {counted(len(by_region) - 1, 'other region')}"
    elif len(by_region) > 1:
        where = f"mostly {where}"
    probes = listed([str(probe) for probe, _ in by_probe.most_common()], most=2)
    return f"{where.capitalize()} of {probes}{_when(model, measurements)}"


def _qubits(labels: Iterable[int]) -> str:
    """As in "qubits 2-5 and 9"."""
    ordered = np.array(sorted(labels))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"qubit{'s' if len(ordered) > 1 else ''} {listed(spans)}"


def _when(model: Model, measurements: Sequence[Measurement]) -> str:
    times, unit = {m.time for m in measurements if m.time is not None}, time_unit(model)
    if len(times) > 1:
        return f", at times {min(times):.3g} to {max(times):.3g}{unit}"
    return f", at time {max(times):.3g}{unit}" if times else ""


def _purpose(decision: Decision, stuck: Ints) -> str:
    model, sd = decision.model, decision.projection.sd
    goal, wanted = model.definition.goal, model.goal
    if goal and len(short := np.setdiff1d(wanted[sd[wanted] > goal.sd], stuck)):
        wanted = short
    falls = decision.falls[wanted]
    has_effect = falls.max() > 1e-12 * sd[wanted].max() ** 2
    i = wanted[(falls if has_effect else sd[wanted]).argmax()]
    state = f"has sd {sd[i]:.2g}"
    if goal and sd[i] > goal.sd:
        ratio = sd[i] / goal.sd
        state = (
            f"is {ratio:.{1 if ratio < 10 else 0}f} times above its goal"
            if ratio > 1.05
            else "is just above its goal"
        )
    if decision.is_partial:
        return f"{model.names[i]} {state}, and later shots will complete this cover"
    if has_effect:
        return f"{model.names[i]} {state}, and gains most here"
    return f"{model.names[i]} {state}, and these shots sharpen other parameters"
