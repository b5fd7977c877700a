"""Which calculator an experiment's work goes to. These are the rules alone, with no process.

A calculator works on one experiment at a time, so that its time and memory are that experiment's,
and ending it harms no other. Between *turns* it keeps the caches of all that it has served.

A turn that has lasted `short_turn_seconds` no longer counts towards the pool's size, so others get
a new calculator. A job that has lasted `long_job_seconds` keeps its calculator for good.
"""

from dataclasses import dataclass, field

from obhl.lab.calculation.jobs import Job
from obhl.lab.settings import WorkLimits


@dataclass(eq=False)
class Seat:
    """A calculator as the rules see it. Times are by `time.monotonic`.

    `since` is when its turn or its rest began, and `jobs` has when each was sent. Its `owner` is
    the only experiment that it will serve again. It `is_long` while it holds one of `updaters`.
    """

    since: float
    jobs: dict[Job, float] = field(default_factory=dict)
    served: set[int] = field(default_factory=set)
    owner: int | None = None
    is_long: bool = False

    @property
    def guest(self) -> int | None:
        """The experiment whose turn it is."""
        return next((job.experiment_id for job in self.jobs), None)


class Seating:
    """`size` calculators are shared, and `most_long` may do long work at once."""

    def __init__(self, size: int, most_long: int, work: WorkLimits) -> None:
        self.seats: list[Seat] = []
        self._size, self._most_long, self._work = size, most_long, work
        self._homes: dict[int, Seat] = {}
        self._deferred: dict[int, int] = {}

    def working_on(self, experiment_id: int) -> Seat | None:
        home = self._homes.get(experiment_id)
        return home if home and home.guest == experiment_id else None

    def knows(self, experiment_id: int) -> bool:
        """For all that it does not, `choose` has the same answer."""
        return experiment_id in self._homes or experiment_id in self._deferred

    def choose(self, experiment_id: int, now: float) -> Seat | None:
        """Where its next turn is to be: in one of `seats`, in a new one, or None for not yet."""
        if experiment_id in self._deferred:
            may_start = self.long_turns < self._deferred[experiment_id]
            return Seat(now, owner=experiment_id, is_long=True) if may_start else None
        home = self._homes.get(experiment_id)
        if home and not home.jobs and home.owner in (None, experiment_id):
            return home
        shared = [seat for seat in self.seats if seat.owner is None]
        idle = min((seat for seat in shared if not seat.jobs), key=_since, default=None)
        short = [s for s in shared if s.jobs and now - s.since < self._work.short_turn_seconds]
        if idle and (not idle.served or now - idle.since > self._work.rest_seconds):
            return idle
        if len(shared) < self._size and self._has_room:
            return Seat(now)
        if home in short:  # its caches are worth the wait
            return None
        return idle or (Seat(now) if len(short) < self._size and self._has_room else None)

    def begin(self, seat: Seat, experiment_id: int, now: float) -> None:
        seat.since, self._homes[experiment_id] = now, seat
        seat.served.add(experiment_id)
        self._deferred.pop(experiment_id, None)

    def remove(self, seat: Seat) -> None:
        self.seats.remove(seat)
        for experiment_id in seat.served:
            if self._homes.get(experiment_id) is seat:
                del self._homes[experiment_id]

    def defer(self, experiment_id: int, *, until_alone: bool = False) -> None:
        """Its work is known to be long. It starts anew, once there is room for such work."""
        self._deferred[experiment_id] = 1 if until_alone else self._most_long

    def forget(self, experiment_id: int) -> None:
        self._deferred.pop(experiment_id, None)

    @property
    def long_turns(self) -> int:
        return sum(seat.is_long for seat in self.seats)

    @property
    def takes_long_work(self) -> bool:
        return self.long_turns < self._most_long

    def spare(self, now: float) -> Seat | None:
        """An idle calculator that is no longer worth its memory, or whose place is needed."""
        work, shared = self._work, sum(seat.owner is None for seat in self.seats)
        for seat in sorted((seat for seat in self.seats if not seat.jobs), key=_since):
            if seat.owner is not None:
                if now - seat.since > work.cache_idle_seconds or not self._has_room:
                    return seat
            elif shared > self._size and now - seat.since > work.spare_seconds:
                return seat
        return None

    @property
    def _has_room(self) -> bool:
        return len(self.seats) < self._size + self._most_long + self._work.extra_calculators


def _since(seat: Seat) -> float:
    return seat.since
