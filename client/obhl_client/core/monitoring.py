"""The loop that keeps a goal met on a device that drifts."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from obhl_client.clocks import Clock
from obhl_client.core.acquisition import AcquisitionSteps, EmptyBatches
from obhl_client.core.steps import Sleep, Steps, call
from obhl_client.errors import InvalidRequestError
from obhl_client.estimate import Estimate

_LEAST_LEAD = 1.0  # seconds
_LONGEST_NAP = 60.0  # so that a new goal, or another writer's jump, is noticed


class MonitoringSteps(AcquisitionSteps):
    def _monitor(
        self,
        measure: Callable[[Any], Any],
        *,
        seconds: float | None = None,
        batches: int | None = None,
        batch_shots: int | None = None,
        together: bool = False,
        worker: str | None = None,
        clock: Clock | None = None,
    ) -> Steps[Estimate]:
        """Keep the goal met, for ever or until `seconds` or `batches` are spent.

        It measures when the goal would be lost within two rounds' time, and waits otherwise. Each
        batch is stamped with the middle of its round. The other arguments are as in `run`.
        """
        definition, clock = (yield from self._definition()), clock or Clock()
        for field in (own for own in ("drift", "goal") if not getattr(definition, own)):
            raise InvalidRequestError(f"{field}: must be in the definition to monitor; got none")
        start, lead, posted, empty = clock.now(), _LEAST_LEAD, 0, EmptyBatches()
        while (left := _left(seconds, start, clock)) > 0 and (batches is None or posted < batches):
            began = clock.now()
            plan = yield from self._plan(
                batch_shots, math.inf, worker, began + timedelta(seconds=lead)
            )
            spool = self._outbox.spool
            if spool and not plan.measurements and plan.valid_until and plan.valid_until < began:
                plan = (yield from call(spool.work.load)) or plan  # it ran out in an outage
            if not plan.measurements:
                wait = (
                    (plan.valid_until - began).total_seconds() - lead if plan.valid_until else left
                )
                yield Sleep(clock.skip(min(max(wait, 0) + lead / 10, left, _LONGEST_NAP)))
                continue
            empty.count(
                (yield from self._acquire(measure, plan.measurements, together, plan.id, clock))
            )
            posted, lead = posted + 1, max(2 * (clock.now() - began).total_seconds(), _LEAST_LEAD)
            if clock.now() == began:  # a simulated round takes some time too
                clock.skip(_LEAST_LEAD / 2)
        return (yield from self._estimate())


def _left(seconds: float | None, start: datetime, clock: Clock) -> float:
    return math.inf if seconds is None else seconds - (clock.now() - start).total_seconds()
