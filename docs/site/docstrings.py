"""What the API reference cannot see by reading the source alone. It extends Griffe, the reader."""

import ast
from typing import Any

import griffe

_DRIVERS = ("blocking", "awaitable")


class AsUsersSeeIt(griffe.Extension):
    def on_class_members(self, *, node: ast.AST, cls: griffe.Class, **_: Any) -> None:
        """Griffe finds only the attributes that `__init__` itself sets."""
        for own in ast.walk(node):
            is_set = isinstance(own, ast.Attribute) and isinstance(own.ctx, ast.Store)
            if is_set and ast.unparse(own.value) == "self" and own.attr not in cls.members:
                cls.set_member(own.attr, griffe.Attribute(own.attr, lineno=own.lineno))

    def on_attribute(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if isinstance(attr.value, griffe.ExprCall) and str(attr.value.function) == "Field":
            _describe_field(attr, attr.value)
        elif attr.labels == {"instance-attribute"}:  # how __init__ works it out is no default
            attr.value = None

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        cls.bases = [_unaliased(base, cls.module) for base in cls.bases]
        for name, member in list(cls.attributes.items()):
            call = member.value
            if isinstance(call, griffe.ExprCall) and str(call.function) in _DRIVERS:
                cls.set_member(name, _method(cls, name, call))


def _describe_field(field: griffe.Attribute, call: griffe.ExprCall) -> None:
    """Show pydantic's `Field(default=..., description=...)` as a value and a docstring."""
    given = {own.name: own.value for own in call.arguments if isinstance(own, griffe.ExprKeyword)}
    field.value = given.get("default")
    if "description" in given:
        field.docstring = griffe.Docstring(ast.literal_eval(str(given["description"])))


def _unaliased(base: griffe.Expr | str, module: griffe.Module) -> griffe.Expr | str:
    """A base class may be named through an assignment, as `_Steps = ServiceSteps[...]` does."""
    member = module.members.get(str(base))
    return member.value if isinstance(member, griffe.Attribute) else base


def _method(client: griffe.Class, name: str, call: griffe.ExprCall) -> griffe.Function:
    """`post = blocking(Steps._post)` has the signature of `_post`, with `T` for its `Steps[T]`."""
    steps = client.all_members[str(call.arguments[0]).rpartition(".")[2]]
    method = griffe.Function(
        name,
        parameters=steps.parameters,
        returns=steps.returns.slice,
        docstring=steps.docstring,
        lineno=client.members[name].lineno,
    )
    if str(call.function) == "awaitable":
        method.labels.add("async")
    return method
