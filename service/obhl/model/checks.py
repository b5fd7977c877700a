"""The rules that tie one part of a definition or a record to another, which no schema can see."""

from collections.abc import Collection, Iterable, Sequence

from obhl.errors import InputError
from obhl.model.parameters import Parameter
from obhl.model.prior import GaussianPrior
from obhl_client.schemas.definition import Definition, Quench, Steady

MOST_TRACKED = 2000  # what a drifting device's past has taught is one dense covariance


def check_drift(
    definition: Definition, parameters: Sequence[Parameter], prior: GaussianPrior
) -> None:
    drift, unknowns = definition.drift, sum(parameters[i].kind != "drift" for i in prior.free)
    sizes = (p.expression for p in parameters if p.kind == "fluctuation" and p.expression)
    for name in drift.keys() & {name for size in sizes for name in size.names}:
        raise InputError(f"drift.{name}", "must not give a fluctuation's size; got one that does")
    for name in (name for name in drift if not prior.sd[prior.index[name]]):
        raise InputError(f"drift.{name}", "must have a prior with an sd above 0; got a fixed value")
    if drift and unknowns > MOST_TRACKED:
        raise InputError(
            "drift", f"needs a model of at most {MOST_TRACKED} free parameters; got {unknowns}"
        )


def check_preparations(definition: Definition, qubits: int) -> None:
    for name, preparation in definition.preparations.items():
        if not isinstance(preparation, Quench):
            continue
        field, state = f"preparations.{name}.state", preparation.state
        if state is None and preparation.gates:
            raise InputError(field, "gates need a state to act on; got none")
        if state is None and preparation.state_sd:
            raise InputError(field, "state_sd needs a state to miss; got none")
        if state is not None and len(state) != qubits:
            raise InputError(
                field, f"needs one character for each of {qubits} qubits; got {len(state)}"
            )


def check_lab(definition: Definition) -> None:
    lab, preparations = definition.lab, definition.preparations.values()
    for i, setting in enumerate(lab.settings or ()):
        check_known(setting, definition.controls, f"lab.settings[{i}]")
    check_known(lab.ranges, definition.controls, "lab.ranges")
    has_start = lab.new_states or any(isinstance(p, Quench) and p.state for p in preparations)
    for i, name in enumerate(lab.sequences):
        if name is not None:
            check_known([name], definition.sequences, field := f"lab.sequences[{i}]")
            if not has_start:
                raise InputError(field, "needs a quench of known state to follow; got none")


def check_known(names: Iterable[str], known: Collection[str], field: str) -> None:
    for name in names:
        if name not in known:
            listed = ", ".join(known) or "it has none"
            raise InputError(field, f"must be the experiment's ({listed:.200}); got {name!r}")


def why_state_is_unknown(name: str, preparation: Steady | Quench) -> str | None:
    """The end of a sentence that begins with what needs the state. None if it is known."""
    if isinstance(preparation, Quench) and preparation.state is not None:
        return None
    why = "is steady" if preparation.kind == "steady" else "has no `state`"
    return f"needs a quench of known state; got {name!r}, which {why}"
