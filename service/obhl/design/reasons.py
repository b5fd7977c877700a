"""Why these measurements, or why none, in one sentence."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from obhl.arrays import Ints
from obhl.design.decision import Decision
from obhl.design.menu import Menu
from obhl.design.regions import largest_region
from obhl.inference.constraints.anchor import calibrated_control_on, is_steady
from obhl.inference.diagnosis.wording import listed
from obhl.model import Model, Probe
from obhl_client.schemas.recommendation import Measurement


def why(decision: Decision, measurements: Sequence[Measurement], stuck: Ints) -> str:
    """`stuck` are the goal's terms that no allowed measurement can bring to it."""
    model, goal = decision.model, decision.model.definition.goal
    if not measurements:
        reach = ", so the goal is out of reach" if goal else ""
        return (
            f"No allowed measurement would tell anything{reach}: {obstacle(decision, model.goal)}."
        )
    clauses = [f"{_what(model, measurements)}: {_purpose(decision, stuck)}"]
    if decision.tells_rivals:
        clauses.append("some shots go to tell apart rival fits")
    if decision.was_declined:
        clauses.append("this was declined before, but nothing else comes close")
    if len(stuck):
        names = listed([model.names[i] for i in stuck], most=3)
        clauses.append(
            f"the goal is out of reach for {names}, as no allowed measurement takes the sd below"
            f" {decision.best_sd[stuck].max():.2g} ({obstacle(decision, stuck)})"
        )
    return "; ".join(clauses) + "."


def obstacle(decision: Decision, stuck: Ints) -> str:
    """The likeliest cause that these parameters stay uncertain, and its remedy."""
    menu, model = decision.menu, decision.model
    probes = [offer.probe for offer in menu.offers]
    if not len(model.prior.free):
        return "every parameter is fixed"
    if "region" in menu.lacks:
        return (
            f"equations need more qubits read at once than lab.max_region = {largest_region(model)}"
        )
    if "times" in menu.lacks:
        return "a quench that cannot be simulated needs two or more lab.times close together"
    if cause := _never_acts(menu, stuck):
        return cause
    if probes and all(is_steady(model, probe) for probe in probes):
        settings = {probe.controls for probe in probes}
        if not any(calibrated_control_on(model, probe) for probe in probes):
            return (
                "steady states leave the overall scale open; add a calibrated control or a quench"
            )
        if len(settings) == 1:
            return "one control setting leaves the overall scale open; allow another"
    if menu.offers and decision.rivals.inseparable:
        return (
            "rival fits predict the same counts; give the signs in the prior, or add a preparation"
        )
    return "other preparations, or better calibrated controls and states, are needed"


def _never_acts(menu: Menu, stuck: Ints) -> str | None:
    model, probes = menu.model, [offer.probe for offer in menu.offers]
    switched_on = {name for probe in probes for name, _ in probe.controls}
    for parameter in (model.parameters[i] for i in stuck):
        if parameter.kind == "control" and parameter.owner not in switched_on:
            return f"no lab.settings entry switches {parameter.owner} on"
        if parameter.kind == "rate" and all(is_steady(model, probe) for probe in probes):
            return "rates need a quench"
    return None


def _what(model: Model, measurements: Sequence[Measurement]) -> str:
    shots: Counter[Probe] = Counter()
    for m in measurements:
        shots[Probe.of(m.preparation, m.controls)] += m.shots
    qubits = {label for m in measurements for label in m.qubits or ()}
    where = "All qubits" if len(qubits) == model.size > 1 else _qubits(qubits)
    probes = listed([str(probe) for probe, _ in shots.most_common()], most=2)
    return f"{where} of {probes}{_when(model, measurements)}"


def _qubits(labels: Iterable[int]) -> str:
    """ "Qubits 2-5 and 9"."""
    ordered = np.array(sorted(labels))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(spans) > 4:
        return f"{len(ordered)} qubits"
    return f"Qubit{'s' if len(ordered) > 1 else ''} {listed(spans)}"


def _when(model: Model, measurements: Sequence[Measurement]) -> str:
    times, units = {m.time for m in measurements if m.time is not None}, model.definition.units
    unit = f" {units.time}" if units and units.time else ""
    if len(times) > 1:
        return f", at times {min(times):.3g} to {max(times):.3g}{unit}"
    return f", at time {max(times):.3g}{unit}" if times else ""


def _purpose(decision: Decision, stuck: Ints) -> str:
    model, sd, after = decision.model, decision.sd, decision.sd_after
    goal, wanted = model.definition.goal, model.goal
    if goal and len(short := np.setdiff1d(wanted[sd[wanted] > goal.sd], stuck)):
        wanted = short
    falls = (sd**2 - after**2)[wanted]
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
    if has_effect:
        return f"{model.names[i]} {state}, and gains most here"
    if decision.shares @ decision.menu.measurements > decision.shots:
        return f"{model.names[i]} {state}, and these shots count once the other bases follow"
    return f"{model.names[i]} {state}, and these shots sharpen other parameters"
