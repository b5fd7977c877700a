"""The clocks that `Experiment.monitor` can run on."""

from datetime import datetime, timedelta, timezone


class Clock:
    """The computer's. Its time stamps the batches, so keep it right."""

    def now(self) -> datetime:
        """The present moment, in UTC."""
        return datetime.now(timezone.utc)

    def skip(self, seconds: float) -> float:
        """Begin a wait, and give the seconds that must really pass for it."""
        return seconds


class SimulatedClock(Clock):
    """It moves only when it is waited on, and then at once. Give its `now()` to `simulate`."""

    def __init__(self, start: datetime | None = None) -> None:
        self._now = start or super().now()

    def now(self) -> datetime:
        """Its start, plus all the waits so far."""
        return self._now

    def skip(self, seconds: float) -> float:
        """Move on by so many seconds, none of which must really pass."""
        self._now += timedelta(seconds=seconds)
        return 0.0
