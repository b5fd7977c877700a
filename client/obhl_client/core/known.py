"""What the client knows of one experiment's definition, also in an outage."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from obhl_client.core.connection import Connection, log
from obhl_client.core.spool import Spool
from obhl_client.core.steps import Steps, call
from obhl_client.core.wire import validated
from obhl_client.errors import ServiceError, UnavailableError
from obhl_client.names import names_among
from obhl_client.outcomes import Outcomes
from obhl_client.schemas import service
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition
from obhl_client.values import python_value


class KnownDefinition:
    """`last` is the one last seen, and `revision` its number: 0 if the service did not give it."""

    def __init__(self, connection: Connection, route: str, spool: Spool | None) -> None:
        self._connection, self._route, self._spool = connection, route, spool
        self.last: Definition | None = None
        self.revision = 0

    def remember(self, experiment: service.Experiment) -> Steps[Definition]:
        # A newer service may know fields that this client does not.
        known = {k: v for k, v in experiment.definition.items() if k in Definition.model_fields}
        return self.keep(validated(Definition, known), experiment.revision)

    def keep(self, definition: Definition, revision: int = 0) -> Steps[Definition]:
        if self._spool and definition != self.last:
            yield from call(self._spool.known.save, definition)
        self.last, self.revision = definition, revision
        return definition

    def any(self) -> Steps[Definition]:
        return self.last or (yield from self.latest())

    def latest(self) -> Steps[Definition]:
        """With a spool, the one last seen stands in for it in an outage."""
        if self._spool is None or (seen := (yield from self._seen())) is None:
            return (yield from self._fetched(retry=True))
        try:
            return seen if self._is_quiet() else (yield from self._fetched(retry=False))
        except UnavailableError as error:
            log.warning("%s; using the definition that was last seen", error)
            return seen

    def renew(self) -> Steps[None]:
        """Ask once. Whatever is wrong, the post that follows will meet it, with its shots safe."""
        if not self._is_quiet():
            with suppress(ServiceError):
                yield from self._fetched(retry=False)

    def labelled(self, shots: Any) -> Steps[Any]:
        """A record or an adapter's result, with labels in the place of its qubits' names."""
        if not (names := names_in(shots)):
            return shots
        definition = yield from self._seen()
        # A name that is not known here may have been given since.
        if definition is None or not set(names) <= set(definition.qubit_names.values()):
            definition = yield from self._fetched(retry=True)
        if isinstance(shots, Outcomes):
            return shots.labelled(definition)
        labelled = dict(shots) | {"qubits": definition.labels_of(python_value(_qubits(shots)))}
        return validated(Record, labelled) if isinstance(shots, Record) else labelled

    def _seen(self) -> Steps[Definition | None]:
        if self.last is None and self._spool:
            self.last = yield from call(self._spool.known.load)
        return self.last

    def _fetched(self, *, retry: bool) -> Steps[Definition]:
        asked = self._connection.ask(service.Experiment, "GET", self._route, retry=retry)
        return (yield from self.remember((yield from asked)))

    def _is_quiet(self) -> bool:
        return time.monotonic() < self._connection.quiet_until


def names_in(shots: Any) -> list[str]:
    return names_among(_qubits(shots))


def _qubits(shots: Any) -> Any:
    return shots.get("qubits") if isinstance(shots, Mapping) else getattr(shots, "qubits", ())
