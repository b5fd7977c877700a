"""Parameters that are drawn anew for each shot, and what they reach."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from obhl.errors import InputError
from obhl.model.parameters import Parameter
from obhl.model.parser import parse
from obhl_client.schemas.definition import Definition


class Fluctuation(NamedTuple):
    """Of the parameter `name`, which acts on these `qubits`. Its size is `fluctuation/name`."""

    name: str
    shape: Literal["gaussian", "two_point"]
    qubits: tuple[int, ...]


def qubits_reached(
    definition: Definition, parameters: Sequence[Parameter], size: int
) -> dict[str, tuple[int, ...]]:
    """By the name of each fluctuation. A parameter that acts on no qubit may be in any duration."""
    if not definition.fluctuations:
        return {}
    by_name = {parameter.name: parameter for parameter in parameters}
    reached = {name: set(_target(name, by_name).qubits) for name in definition.fluctuations}
    for user in (p for p in parameters if p.expression and p.feeds):
        assert user.expression
        for name in reached.keys() & set(user.expression.names):
            if user.kind == "readout":
                raise InputError(
                    f"fluctuations.{name}",
                    f"must not be a source of a readout error; got one of {user.name}",
                )
            reached[name] |= set(user.qubits or range(size))
    for name, fluctuation in definition.fluctuations.items():
        if isinstance(text := fluctuation.size, str):
            used = parse(text, field := f"fluctuations.{name}.size").names
            named = (by_name[n].expression for n in used if n in by_name)
            sources = {*used, *(n for expression in named if expression for n in expression.names)}
            if noisy := sorted(sources & reached.keys()):
                raise InputError(
                    field, f"must not name a parameter that fluctuates; got {noisy[0]}"
                )
    return {name: tuple(sorted(qubits or range(size))) for name, qubits in reached.items()}


def _target(name: str, by_name: dict[str, Parameter]) -> Parameter:
    target, field = by_name.get(name), f"fluctuations.{name:.140}"
    if target is None or not (target.is_term or target.kind in ("parameter", "derived")):
        raise InputError(
            field,
            "must name one of the model's couplings, control terms or named parameters (a term"
            f" may be fixed at 0); got {name!r:.60}",
        )
    if target.kind == "derived":
        raise InputError(
            field, f"must have a prior or a value of its own; got {name!r}, which is an expression"
        )
    return target
