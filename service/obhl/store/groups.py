"""Group commit: writers that queue together share one transaction, and so one wait for the disk."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager

import sqlalchemy as sa

Transaction = Callable[[], AbstractContextManager[sa.Connection]]

_MOST_MEMBERS = 32


class _Group:
    def __init__(self, transaction: Transaction) -> None:
        self._stack = ExitStack()
        self.connection = self._stack.enter_context(transaction())
        self.members = 0
        self.outcome: Future[None] = Future()

    def end(self, failure: BaseException | None) -> None:
        try:
            with self._stack:
                if failure is not None:
                    raise failure
        except BaseException as error:
            self.outcome.set_exception(error)
        else:
            self.outcome.set_result(None)


class Groups:
    """Nobody waits for company: a group is committed as soon as no other writer is queueing."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        self._turn = threading.Lock()
        self._queue: set[int] = set()
        self._open: _Group | None = None

    @contextmanager
    def member(self) -> Iterator[sa.Connection]:
        """Ends once the group is durable. A member's own error undoes only its own writes."""
        self._queue.add(threading.get_ident())
        with self._turn:
            self._queue.remove(threading.get_ident())
            group = self._open = self._open or _Group(self._transaction)
            group.members += 1
            refusal: BaseException | None = None
            failure: BaseException | None = None
            try:
                group.connection.exec_driver_sql("SAVEPOINT member")
                try:
                    yield group.connection
                except sa.exc.SQLAlchemyError:
                    raise  # SQLite may have undone the whole transaction, as on a full disk
                except Exception as error:
                    refusal = error
                    group.connection.exec_driver_sql("ROLLBACK TO member")
            except BaseException as error:
                failure = error
            if failure or not self._queue or group.members == _MOST_MEMBERS:
                self._open = None
                group.end(failure)
        group.outcome.result()
        if refusal is not None:
            raise refusal
