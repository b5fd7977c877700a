"""Calculator processes: started as they are needed, watched, and ended when they overrun."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from obhl.lab.calculation.jobs import Job
from obhl.lab.calculation.process import Events, Process, Recipe
from obhl.lab.calculation.seats import Seat, Seating
from obhl.lab.errors import DeletedError, OverrunError
from obhl.lab.lab import Lab
from obhl.lab.settings import usable_bytes
from obhl.store import UnavailableError, experiments
from obhl.wording import gigabytes

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Running:
    """A seat's process, with the jobs `sent` to it under their numbers. Its present turn `began`
    by the clock, when it had `worked` so many seconds of a core.
    """

    process: Process
    sent: dict[int, Job] = field(default_factory=dict)
    bytes_at_rest: int = 0
    began: float = 0.0
    worked: float = 0.0


class Pool:
    """A job whose calculator ends starts again on another, unless it was itself the cause.

    `wake` is called when a job has made further work due.
    """

    def __init__(self, lab: Lab, recipe: Recipe, wake: Callable[[], None]) -> None:
        self._lab, self._settings, self._work, self._recipe = lab, lab.settings, lab.work, recipe
        self._events = Events(wake, self._answered, self._ended)
        self._seating = Seating(lab.settings.calculators, lab.settings.updaters, lab.work)
        self._all_bytes = max(usable_bytes(), lab.settings.max_fit_bytes)
        self._lock = threading.RLock()
        self._running: dict[Seat, _Running] = {}
        self._waiting: dict[int, list[Job]] = {}
        self._deaths: Counter[Job] = Counter()
        self._outdated: set[Job] = set()
        self._closing = threading.Event()
        self._open(Seat(time.monotonic()))
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, job: Job) -> None:
        with self._lock:
            if self._closing.is_set():
                self._fail([job], UnavailableError("the service is shutting down"))
            elif seat := self._seating.working_on(job.experiment_id):
                self._send(seat, job)
            else:
                self._waiting.setdefault(job.experiment_id, []).append(job)
                self._seat(job.experiment_id)

    def close(self) -> None:
        with self._lock:
            self._closing.set()
            processes = [own.process for own in self._running.values()]
            self._seat_the_waiting()
        deadline = time.monotonic() + self._work.exit_seconds
        for process in processes:
            process.close()
        for process in processes:
            process.join(deadline - time.monotonic())
            process.kill()

    # Handing out work

    def _seat_the_waiting(self) -> None:
        has_room = True  # thousands may wait after an upgrade, and most of them are alike
        for experiment_id in list(self._waiting):
            if self._closing.is_set():
                closed = UnavailableError("the service is shutting down")
                self._fail(self._waiting.pop(experiment_id), closed)
            elif self._seating.knows(experiment_id):
                self._seat(experiment_id)
            elif has_room:
                has_room = self._seat(experiment_id)

    def _seat(self, experiment_id: int) -> bool:
        now = time.monotonic()
        if (seat := self._seating.choose(experiment_id, now)) is None:
            return False
        if seat not in self._running:
            self._open(seat)
        self._seating.begin(seat, experiment_id, now)
        own = self._running[seat]
        own.began, own.worked = now, own.process.used_seconds()
        for job in self._waiting.pop(experiment_id):
            self._send(seat, job)
        return True

    def _open(self, seat: Seat) -> None:
        with self._lock:
            self._seating.seats.append(seat)
            self._running[seat] = _Running(Process(self._recipe, self._events))

    def _send(self, seat: Seat, job: Job) -> None:
        own, seat.jobs[job] = self._running[seat], time.monotonic()
        own.sent[own.process.send(job)] = job

    def _seat_of(self, process: Process) -> Seat | None:
        """None once it has been ended."""
        return next((seat for seat, own in self._running.items() if own.process is process), None)

    def _answered(
        self, process: Process, number: int, value: object, error: BaseException | None
    ) -> None:
        with self._lock:
            if (seat := self._seat_of(process)) is None:
                return
            job = self._running[seat].sent.pop(number)
            if isinstance(error, MemoryError):
                self._overran(seat, [job], OverrunError.NO_MEMORY)
                return
            del seat.jobs[job]
            if not seat.jobs:
                seat.since, seat.is_long = time.monotonic(), False
            self._finish(job, value, error)
            self._seat_the_waiting()

    def _finish(self, job: Job, value: object, error: BaseException | None) -> None:
        self._deaths.pop(job, None)
        self._outdated.discard(job)
        job.finish(value, error)

    def _fail(self, jobs: Iterable[Job], error: Exception) -> None:
        for job in jobs:
            self._finish(job, None, error)

    # Ending calculators

    def _end(self, seat: Seat, failed: Iterable[Job] = (), error: Exception | None = None) -> None:
        """Its jobs go to the head of the queue, but for those that have `failed` with `error`."""
        failed = list(failed)
        self._running.pop(seat).process.kill()
        self._seating.remove(seat)
        if again := [job for job in seat.jobs if job not in failed]:
            self._waiting = {again[0].experiment_id: again} | self._waiting
        if error:
            self._fail(failed, error)
        self._seat_the_waiting()

    def _ended(self, process: Process) -> None:
        if process.ready_at is None:  # or one that cannot start would be tried without a pause
            self._closing.wait(self._work.fault_pause_seconds)
        with self._lock:
            if seat := self._seat_of(process):
                if not self._closing.is_set():
                    log.error("a calculator died; another takes over")
                self._deaths.update(seat.jobs.keys())
                fatal = [job for job in seat.jobs if self._deaths[job] >= self._work.most_deaths]
                cause = (
                    f"its calculator died {self._work.most_deaths} times in a row, as it does"
                    " when the machine runs out of memory"
                )
                self._end(seat, fatal, OverrunError(cause, is_certain=False))

    def _overran(self, seat: Seat, jobs: Iterable[Job], cause: str) -> None:
        """Where other experiments' caches may have taken the memory, it gets a second try."""
        if len(seat.served) > 1 and seat.guest is not None:
            self._seating.defer(seat.guest)
            self._end(seat)
        else:
            self._end(seat, jobs, OverrunError(cause))

    # Watching

    def _watch(self) -> None:
        looked = 0.0
        while not self._closing.wait(self._work.watch_seconds):
            try:
                with self._lock:
                    self._hold_to_limits(now := time.monotonic())
                    if spare := self._seating.spare(now):
                        self._end(spare)
                    self._seat_the_waiting()
                if now - looked >= self._work.poll_seconds:
                    looked = now
                    self._end_the_needless(now)
            except UnavailableError:
                pass  # the background says so
            except Exception:
                log.exception("watching the calculators failed")

    def _hold_to_limits(self, now: float) -> None:
        used = {seat: own.process.used_bytes() for seat, own in self._running.items()}
        for seat, amount in used.items():
            if seat.jobs:
                self._hold(seat, amount, now)
            else:
                self._running[seat].bytes_at_rest = amount
        used = {seat: amount for seat, amount in used.items() if seat in self._running}
        if sum(used.values()) > self._all_bytes:
            sizeable = [s for s, amount in used.items() if amount > self._work.large_bytes]
            seat = max(sizeable or used, key=lambda seat: (not seat.jobs, used[seat]))
            if seat.guest is not None:
                self._seating.defer(seat.guest, until_alone=True)
            self._end(seat)

    def _hold(self, seat: Seat, used: int, now: float) -> None:
        own, settings, guest = self._running[seat], self._settings, seat.guest
        process = own.process
        assert guest is not None
        ready_at = now if process.ready_at is None else process.ready_at
        # By the clock, short work on a busy machine would look long, and more calculators would
        # only make it busier. So a turn is as old as its work, unless it hardly gets any done.
        waited = (now - max(own.began, ready_at)) * self._work.least_core_share
        seat.since = max(ready_at, now - max(process.used_seconds() - own.worked, waited))
        ages = {job: now - max(sent, ready_at) for job, sent in seat.jobs.items()}
        is_long = max(ages.values()) > self._work.long_job_seconds
        if used > settings.max_fit_bytes:
            cause = f"it needed more than {gigabytes(settings.max_fit_bytes)} (max_fit_bytes)"
            self._overran(seat, ages, cause)
        elif late := [job for job, age in ages.items() if age > settings.max_fit_seconds]:
            cause = f"it took more than {settings.max_fit_seconds} s (max_fit_seconds)"
            self._end(seat, late, OverrunError(cause))
        elif is_long and not seat.is_long and not self._seating.takes_long_work:
            self._seating.defer(guest)
            self._end(seat)
        elif is_long or used - own.bytes_at_rest > self._work.large_bytes:
            seat.owner, seat.is_long = guest, seat.is_long or is_long
            if is_long:
                process.give_way()

    def _end_the_needless(self, now: float) -> None:
        """The database tells of deletions and revisions, whichever replica took them."""
        with self._lock:
            watched = {
                seat: experiment_id
                for seat in self._running
                if (experiment_id := seat.owner or seat.guest)
                and now - seat.since > self._work.short_turn_seconds
            }
            wanted = {*watched.values(), *self._waiting}
        if not wanted:
            return
        with self._lab.database.reading() as connection:
            revisions = experiments.latest_revisions(connection, wanted)
        with self._lock:
            for experiment_id in wanted & self._waiting.keys():
                self._renew_waiting(experiment_id, revisions.get(experiment_id))
            for seat, experiment_id in watched.items():
                if seat in self._running and (seat.owner or seat.guest) == experiment_id:
                    self._end_if_needless(seat, revisions.get(experiment_id))

    def _renew_waiting(self, experiment_id: int, revision: int | None) -> None:
        if revision is None:
            self._seating.forget(experiment_id)
            self._fail(self._waiting.pop(experiment_id), DeletedError())
            return
        for job in self._waiting[experiment_id]:
            if job.revision < revision:
                job.revision = revision
                self._seating.forget(experiment_id)  # its work may no longer be long

    def _end_if_needless(self, seat: Seat, revision: int | None) -> None:
        if revision is None:
            self._end(seat, seat.jobs, DeletedError())
            return
        outdated = {job for job in seat.jobs if job.revision < revision}
        # Only at the second look: a recommendation itself revises, just before it returns.
        if outdated & self._outdated:
            for job in outdated:
                job.revision = revision
            self._outdated -= outdated
            self._end(seat)
        else:
            self._outdated |= outdated
