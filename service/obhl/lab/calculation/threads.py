"""A calculator in this process. It needs no guarded `__main__`, and so suits notebooks and scripts.

A thread cannot be stopped, so nothing here holds a job to its limits.
"""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

from obhl.lab.calculation.calculator import Calculator
from obhl.lab.calculation.jobs import Job, Lane
from obhl.lab.settings import LabSettings, WorkLimits
from obhl.store import UnavailableError


class ThreadHost:
    """`wake` is called when a job has made further work due."""

    def __init__(self, settings: LabSettings, work: WorkLimits, wake: Callable[[], None]) -> None:
        self._calculator, self._work = Calculator(settings, work, wake), work
        self._queues = {lane: SimpleQueue[Job | None]() for lane in Lane}
        self._closing = False
        widths = {
            Lane.UPDATE: settings.updaters,
            Lane.RUN: work.run_threads,
            Lane.QUESTION: work.question_threads,
        }
        # Not an executor's threads, which would keep the interpreter from exiting during a fit.
        self._threads = [
            (lane, threading.Thread(target=self._serve, args=(lane,), daemon=True))
            for lane, width in widths.items()
            for _ in range(width)
        ]
        for _, thread in self._threads:
            thread.start()

    def submit(self, job: Job) -> None:
        self._queues[job.lane].put(job)

    def close(self) -> None:
        self._closing, deadline = True, time.monotonic() + self._work.drain_seconds
        self._calculator.interrupt()
        for lane, _ in self._threads:
            self._queues[lane].put(None)
        for _, thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        self._calculator.close()

    def _serve(self, lane: Lane) -> None:
        while self._do(self._queues[lane].get()):
            pass

    def _do(self, job: Job | None) -> bool:
        """Apart from the loop, so that an idle thread holds on to no result."""
        if job is None:
            return False
        try:
            if self._closing:
                raise UnavailableError("the service is shutting down")
            value = job.call(self._calculator)
        except Exception as error:
            job.finish(None, error)
        else:
            job.finish(value, None)
        return True
