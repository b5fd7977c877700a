"""A simulated device's truth, pinned so that revising the model does not change the device."""

import json
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp
from scipy.optimize import least_squares

from obhl.arrays import Floats
from obhl.lab.lab import Lab
from obhl.model import Model
from obhl.simulator import Device
from obhl.simulator.truth import as_named, can_fluctuate, is_control_term
from obhl.simulator.wandering import walk_seconds
from obhl_client.schemas.simulator import Simulator
from obhl_client.terms import reads_as_term


def first(model: Model) -> dict[str, float] | None:
    return None if model.definition.simulator is None else Device(model).truth


def stored(lab: Lab, experiment_id: int, revision: int) -> dict[str, float] | None:
    truth: dict[str, float] | None = json.loads(
        lab.revision(experiment_id, revision).truth or "null"
    )
    return truth


def revised(old: Model, truth: Mapping[str, float] | None, new: Model) -> dict[str, float] | None:
    """Only a new seed, new qubits, or a change to `simulator.truth` moves a true value."""
    before, after = old.definition.simulator, new.definition.simulator
    if truth is None or before is None or after is None:
        return first(new)
    if before.seed != after.seed or old.register.labels != new.register.labels:
        return first(new)
    # The device has none of what the model now adds, unless it is a new control or preparation.
    named, were_named = new.definition.parameters, old.definition.parameters
    quenches = new.definition.preparations.items()
    missed = (f"state_sd/{name}" for name, own in quenches if own.kind == "quench" and own.state_sd)
    added = (name for name in (*new.names, *missed) if name not in named)
    absent = {name: 0.0 for name in added if _has_owner(old, name)}
    kept = {
        name: value
        for name, value in truth.items()
        if _has_owner(new, name)
        and _is_defined(new, name)
        and (name in named or name not in were_named)
    }
    were_given, are_given = as_named(old, before.truth), as_named(new, after.truth)
    given = {name: value for name, value in are_given.items() if were_given.get(name) != value}
    pinned = absent | kept | _same_readout(old, truth, new) | _same_walks(old, kept, new)
    for parameter in new.parameters:
        sources = parameter.expression.names if parameter.expression else ()
        follows = parameter.name not in are_given and not given.keys().isdisjoint(sources)
        if follows or parameter.kind == "derived":
            pinned.pop(parameter.name, None)
    return device(new, pinned | _new_names(new, pinned | given) | given).truth


def device(model: Model, truth: Mapping[str, float]) -> Device:
    simulator = (model.definition.simulator or Simulator()).model_copy(update={"truth": truth})
    return Device(model, simulator)


def _new_names(model: Model, pinned: Mapping[str, float]) -> dict[str, float]:
    """True values for the named parameters that a revision adds: those that give the pinned terms.

    Where the device does not obey the new expressions, they are those that come closest.
    """
    prior, derived = model.prior, model.prior.derived
    is_pinned = np.array([name in pinned for name in model.names])
    is_open = is_pinned[derived.rows] & ~is_pinned[derived.sources]
    rows, sources = np.unique(derived.rows[is_open]), np.unique(derived.sources[is_open])
    if not len(rows):
        return {}
    wanted = np.array([pinned.get(*pair) for pair in zip(model.names, prior.mean, strict=True)])
    scale, sd = np.where(prior.spread > 0, prior.spread, 1.0)[rows], prior.sd[sources]

    def at(unknowns: Floats) -> Floats:
        values = wanted.copy()
        values[sources] = prior.off_centre[sources] + sd * unknowns
        return values

    def misses(unknowns: Floats) -> Floats:
        return np.asarray((derived.completed(at(unknowns)) - wanted)[rows] / scale)

    def slopes(unknowns: Floats) -> sp.csr_array:
        own = derived.jacobian(at(unknowns))[rows][:, sources]
        return sp.csr_array(own.multiply(sd).multiply(1 / scale[:, None]))

    start = np.zeros(len(sources))
    if not np.isfinite(misses(start)).all():
        return {}
    values = at(least_squares(misses, start, slopes, method="dogbox", gtol=1e-14, max_nfev=30).x)
    return {model.names[i]: float(values[i]) for i in sources}


def _has_owner(model: Model, name: str) -> bool:
    """Whether the control or the quench that this parameter belongs to, if any, is in the model."""
    match name.split("/"):
        case _ if is_control_term(model, name):
            return True
        case ["fluctuation", control, _]:
            return control in model.definition.controls
        case ["fluctuation" | "jump", _]:
            return True
        case ["drift", *target]:
            return _has_owner(model, "/".join(target))
        case ["flip", preparation, _] | ["state_sd", preparation]:
            found = model.definition.preparations.get(preparation)
            return found is not None and found.kind == "quench"
        case [control, term] if not term.isdecimal():
            return control in model.definition.controls
    return True


def _is_defined(model: Model, name: str) -> bool:
    """A jump needs its operator from the model, and a named parameter's fluctuation needs that."""
    kind, _, rest = name.partition("/")
    if kind == "drift" and not is_control_term(model, name):
        return _is_defined(model, rest) and (
            rest in model.index or not rest.isidentifier() or reads_as_term(rest)
        )
    if is_control_term(model, name) or kind not in ("jump", "fluctuation"):
        return True
    return rest in model.jumps if kind == "jump" else can_fluctuate(model, rest)


def _same_walks(old: Model, truth: Mapping[str, float], new: Model) -> dict[str, float]:
    """The device walks as it did, so other `seconds` change the true size."""
    names = (
        name for name in {*old.definition.drift, *new.definition.drift} if f"drift/{name}" in truth
    )
    return {
        f"drift/{name}": truth[f"drift/{name}"]
        * (walk_seconds(new, name) / walk_seconds(old, name)) ** 0.5
        for name in names
    }


def _same_readout(old: Model, truth: Mapping[str, float], new: Model) -> dict[str, float]:
    """The device misreads as it did, so a new calibration changes the calibration's error."""
    errors = {}
    for q, side in zip(*(old.readout != new.readout).nonzero(), strict=True):
        name = f"{('p1_given_0', 'p0_given_1')[side]}_error/{new.register.labels[q]}"
        errors[name] = float(old.readout[q, side] + truth.get(name, 0.0) - new.readout[q, side])
    return errors
