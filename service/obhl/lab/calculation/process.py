"""One calculator in a process of its own: both ends of the pipe to it.

There its arithmetic never holds the interpreter that takes batches and answers polls, and it can be
ended at any moment.
"""

import copyreg
import ctypes
import gc
import itertools
import logging
import multiprocessing
import os
import pickle
import platform
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from obhl import cores
from obhl.errors import InputError
from obhl.lab.calculation.jobs import Job
from obhl.lab.calculation.threads import ThreadHost
from obhl.lab.settings import LabSettings, WorkLimits

log = logging.getLogger(__name__)

_LOST = (OSError, EOFError)
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # as in malloc.h
_NICENESS = 10  # a tenth of a busy core: with less it could sit on SQLite's write lock for long
_READY, _WAKE = "ready", "wake"

copyreg.pickle(InputError, lambda error: (InputError, (error.field, error.problem)))


@dataclass(frozen=True)
class Recipe:
    """What each process is started with. `prepare` runs first in it."""

    settings: LabSettings
    work: WorkLimits
    blas_threads: int
    prepare: Callable[[], None]


@dataclass(frozen=True)
class Events:
    """Called from a process's own threads. `ended` comes last, and once."""

    woke: Callable[[], None]
    answered: Callable[["Process", int, object, BaseException | None], None]
    ended: Callable[["Process"], None]


class Process:
    """No method waits for the process, which may be starting, frozen or dead."""

    def __init__(self, recipe: Recipe, events: Events) -> None:
        self.ready_at: float | None = None
        self._recipe, self._events = recipe, events
        self._outbox: SimpleQueue[object] = SimpleQueue()
        self._numbers = itertools.count()
        self._system: psutil.Process | None = None
        self._is_killed, self._empty_bytes = False, 0
        self._thread = threading.Thread(target=self._live, daemon=True)
        self._thread.start()

    def send(self, job: Job) -> int:
        """Return the number under which it will be answered."""
        number = next(self._numbers)
        self._outbox.put((number, job.experiment_id, job.revision, job.lane, job.call))
        return number

    def close(self) -> None:
        """It finishes what it is doing, if that is quick."""
        self._outbox.put(None)

    def kill(self) -> None:
        self._is_killed = True
        if self._system:
            with suppress(psutil.Error):
                self._system.kill()

    def join(self, seconds: float) -> None:
        self._thread.join(max(seconds, 0.0))

    def used_bytes(self) -> int:
        """Resident memory, beyond what it began with and mostly shares with the others."""
        if self._system and self.ready_at is not None:
            with suppress(psutil.Error):
                return max(int(self._system.memory_info().rss) - self._empty_bytes, 0)
        return 0

    def used_seconds(self) -> float:
        """Of a core, so far."""
        if self._system:
            with suppress(psutil.Error):
                return float(sum(self._system.cpu_times()[:2]))
        return 0.0

    def give_way(self) -> None:
        """From now on others come first. Only root could undo that."""
        with suppress(psutil.Error, OSError):
            if self._system and sys.platform == "linux":  # where each thread has its own priority
                for thread in self._system.threads():
                    with suppress(ProcessLookupError):
                        os.setpriority(os.PRIO_PROCESS, thread.id, _NICENESS)
            elif self._system:
                self._system.nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", _NICENESS))

    def _live(self) -> None:
        here, there = multiprocessing.Pipe()
        child = None
        try:
            with there:
                child = _started(self._recipe, there)
            self._system = psutil.Process(child.pid)
            if not self._is_killed:
                threading.Thread(target=self._write, args=(here,), daemon=True).start()
                while True:
                    self._hear(here.recv())
        except (*_LOST, psutil.Error) as error:
            if child is None:
                log.error("a calculator could not be started: %s", error)
        except Exception:
            log.exception("a calculator's answer could not be read")
        finally:
            self.kill()
            self._outbox.put(None)
            if child is not None:
                child.join(self._recipe.work.drain_seconds)
            self._events.ended(self)

    def _hear(self, message: Any) -> None:
        if message == _READY:
            assert self._system
            self._empty_bytes = self._system.memory_info().rss
            self.ready_at = time.monotonic()
        elif message == _WAKE:
            self._events.woke()
        else:
            self._events.answered(self, *message)

    def _write(self, pipe: Connection) -> None:
        with suppress(*_LOST):
            while (message := self._outbox.get()) is not None:
                pipe.send(message)
            pipe.send(None)


def _started(recipe: Recipe, pipe: Connection) -> multiprocessing.process.BaseProcess:
    """A fork of a server that has done the imports takes milliseconds, and a spawn seconds."""
    child: multiprocessing.process.BaseProcess
    if sys.platform == "linux":
        forks = multiprocessing.get_context("forkserver")
        forks.set_forkserver_preload(
            [__name__, getattr(recipe.prepare, "func", recipe.prepare).__module__]
        )
        with suppress(*_LOST):  # the server's socket may have been swept from /tmp
            (child := forks.Process(target=_serve, args=(recipe, pipe), daemon=True)).start()
            return child
    spawns = multiprocessing.get_context("spawn")
    (child := spawns.Process(target=_serve, args=(recipe, pipe), daemon=True)).start()
    return child


def _serve(recipe: Recipe, pipe: Connection) -> None:
    # A signal sent to the whole group is the parent's to handle: it drains, and then closes us.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # or a collection would copy every page that the processes share
    sys.setswitchinterval(recipe.work.switch_seconds)
    tune_process(recipe.blas_threads, recipe.work)
    if hasattr(os, "nice"):
        os.nice(_NICENESS // 2)  # taking batches comes before fitting them
    recipe.prepare()
    sending = threading.Lock()

    def say(message: object) -> None:
        content = pickle.dumps(message)
        with sending, suppress(*_LOST):
            pipe.send_bytes(content)

    host = ThreadHost(recipe.settings, recipe.work, partial(say, _WAKE))
    say(_READY)
    try:
        while (message := pipe.recv()) is not None:
            job = Job(*message[1:])
            job.result.add_done_callback(partial(_answer, say, message[0]))
            host.submit(job)
        host.close()
    except _LOST:  # the service has died
        pass
    os._exit(0)


def _answer(say: Callable[[object], None], number: int, result: Future[Any]) -> None:
    try:
        say((number, result.result(), None))
    except Exception as error:
        # An exception that crosses to another process loses its traceback, but keeps its notes.
        error.add_note(trace := traceback.format_exc())
        try:
            say((number, None, pickle.loads(pickle.dumps(error))))
        except Exception:
            say((number, None, RuntimeError(trace)))


def tune_process(blas_threads: int, work: WorkLimits) -> None:
    """Suit the interpreter to fitting."""
    threadpool_limits(blas_threads)
    cores.use(cores.available() // blas_threads)
    gc.set_threshold(work.collection_objects)
    if platform.libc_ver()[0] == "glibc":
        # Or every array of a megabyte is mapped and faulted in anew. A thread's heap shrinks by
        # the pad alone, and each change of its size stalls the other threads' page faults.
        kept = dict.fromkeys((_TRIM_THRESHOLD, _TOP_PAD), work.free_bytes_kept)
        for option, value in ({_MMAP_THRESHOLD: 2**25} | kept).items():
            ctypes.CDLL(None).mallopt(option, value)
