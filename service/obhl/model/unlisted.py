"""The model that is fitted: a definition's own parameters, and after them some that it never lists.

A fluctuation's size s enters every chance as s^2. So it has no slope at 0 and a mirror image, and a
Gaussian in s is far from its posterior. The unknown is therefore the *variance* v = s^2, which a
fit may take below 0, and s is derived as its root. The prior of v has the mean m^2 for that of s,
m, and lies as high at two sd: sd(v) = ((m + 2 sd)^2 - m^2) / 2.

With `state_sd`, each Pauli string that a simulation reads from the start has an error of its own.
Which strings those are follows from the bases that were measured.
"""

from collections.abc import Mapping, Set
from dataclasses import replace

from obhl.model.expressions import Expression, Operation
from obhl.model.model import Model
from obhl.model.parameters import Parameter
from obhl.model.sequences import expressions
from obhl.pauli import Pauli
from obhl_client.schemas.definition import Quench

StartStrings = Mapping[str, Set[Pauli]]  # by preparation


def with_unlisted(model: Model, start_strings: StartStrings) -> Model:
    if not model.fluctuations and not start_strings:
        return model
    listed, unlisted = _with_variances(model)
    strings = sorted({string for own in start_strings.values() for string in own})
    slot_of = {string: slot for slot, string in enumerate(strings, model.slots.start.start)}
    for owner, own in sorted(start_strings.items()):
        quench, field = model.definition.preparations[owner], f"preparations.{owner}.state_sd"
        assert isinstance(quench, Quench)
        for string in sorted(own):
            name, feeds = (
                f"start of {owner}: {model.register.term(string)}",
                ((slot_of[string], 1.0),),
            )
            prior = 0.0, quench.state_sd
            unlisted.append(
                Parameter(name, "start", string.support, feeds, field, prior, None, owner)
            )
    roots = [i for i, p in enumerate(listed) if p.expression and not model.listed[i].expression]
    return model.relisted([*listed, *unlisted], strings, roots)


def _with_variances(model: Model) -> tuple[list[Parameter], list[Parameter]]:
    """The listed parameters, with roots in the place of sizes; and the variances."""
    sizes = [model.listed[model.index[f"fluctuation/{own.name}"]] for own in model.fluctuations]
    unlisted, roots = [], dict[str, Expression]()
    for name in _sources(model):
        source, square = model.listed[model.index[name]], f"square of {name}"
        mean, sd = abs(source.prior[0]), source.prior[1]
        prior = mean**2, 2 * sd * (mean + sd)
        unlisted.append(Parameter(square, "variance", source.qubits, (), source.field, prior))
        roots[name] = Expression((square, Operation.ROOT))
    for slot, size in enumerate(sizes, model.slots.variances.start):
        own = size.expression or Expression((size.name,))
        if own.names and own.names[0] in roots:
            name = own.names[0]
            own = Expression(
                (own.gradient({name: 1.0})[name] ** 2, f"square of {name}", Operation.MULTIPLY)
            )
        else:
            own = Expression((*own.tokens, 2.0, Operation.POWER))
        name, prior = f"variance of {size.name}", (size.prior[0] ** 2, 0.0)
        unlisted.append(
            Parameter(name, "variance", size.qubits, ((slot, 1.0),), size.field, prior, own)
        )
    listed = [
        replace(p, prior=(abs(p.prior[0]), 0.0), expression=roots[p.name])
        if p.name in roots
        else replace(p, expression=p.expression and p.expression.replacing(roots))
        for p in model.listed
    ]
    return listed, unlisted


def _sources(model: Model) -> list[str]:
    """The free parameters that only act as a size, or as a multiple of one."""
    given = model.definition.prior_covariance
    others = {*(given.names if given else ())}
    others |= {n for steps in model.sequences.values() for e in expressions(steps) for n in e.names}
    found = []
    for parameter in model.listed:
        own = parameter.expression
        if parameter.kind == "fluctuation" and (own is None or _is_a_multiple(own)):
            found.append(own.names[0] if own else parameter.name)
        elif own and parameter.kind != "derived":
            others.update(own.names)
    is_free = model.prior.sd > 0
    return [
        name for name in dict.fromkeys(found) if name not in others and is_free[model.index[name]]
    ]


def _is_a_multiple(expression: Expression) -> bool:
    names = expression.names
    return len(names) == 1 and not expression.bends(names) and not expression.value({names[0]: 0.0})
