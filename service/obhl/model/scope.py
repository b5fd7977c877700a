"""The names that a definition's expressions may use, and what each stands for."""

import copy
from collections.abc import Container, Mapping
from graphlib import CycleError, TopologicalSorter

from obhl.errors import InputError
from obhl.model.expressions import Expression, Token
from obhl.model.parser import parse
from obhl_client.schemas.definition import Prior
from obhl_client.schemas.expressions import MAX_TOKENS, MAX_TOKENS_IN_ALL


class Scope:
    """It writes named expressions out, so that what it returns names only parameters with priors.

    `tokens` counts all that it has read so far, which the limit on a whole definition bounds.
    """

    def __init__(self, parameters: Mapping[str, float | Prior | str]) -> None:
        self._known, self.tokens = parameters, 0
        self.named: dict[str, Expression] = {}
        written = {}
        for name, text in parameters.items():
            if isinstance(text, str):
                written[name] = self._counted(parse(text, f"parameters.{name}"), "parameters")
        self.tokens = 0  # they are counted again as they are written out
        for name in _in_order_of_use(written):
            self.named[name] = self._written_out(written[name], f"parameters.{name}", ())
        self.named = {name: self.named[name] for name in written}

    def afresh(self) -> "Scope":
        """The same names with a new count, as for each batch."""
        scope = copy.copy(self)
        scope.tokens = 0
        return scope

    def read(self, text: str, field: str, also: Container[str] = ()) -> Expression:
        """`also` are further names that are allowed in this place."""
        return self._written_out(parse(text, field), field, also)

    def _written_out(self, written: Expression, field: str, also: Container[str]) -> Expression:
        tokens: list[Token] = []
        for token in written.tokens:
            if isinstance(token, str) and token not in self._known and token not in also:
                names = list(self._known)
                known = ", ".join(names[:12]) + ", ..." * (len(names) > 12) or "it has none"
                raise InputError(
                    field, f"must use the names in `parameters` ({known}); got {token!r:.60}"
                )
            named = self.named.get(token) if isinstance(token, str) else None
            tokens += named.tokens if named else [token]
            if len(tokens) > MAX_TOKENS:
                raise InputError(
                    field,
                    f"an expression has at most {MAX_TOKENS} numbers, names and operations once"
                    " the named ones in it are written out; got more",
                )
        return self._counted(Expression(tuple(tokens)), field)

    def _counted(self, expression: Expression, field: str) -> Expression:
        self.tokens += len(expression.tokens)
        if self.tokens > MAX_TOKENS_IN_ALL:
            raise InputError(
                field,
                f"all expressions together have at most {MAX_TOKENS_IN_ALL} numbers, names and"
                " operations once the named ones are written out; got more",
            )
        return expression


def _in_order_of_use(written: Mapping[str, Expression]) -> list[str]:
    """Each after those that it names."""
    uses = {name: [n for n in own.names if n in written] for name, own in written.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"parameters.{cycle[0]}",
            f"must not depend on itself; got the cycle {' -> '.join(cycle):.200}",
        ) from None
