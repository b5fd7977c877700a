"""Independent pieces of one fit, spread over the cores.

They run in threads, since NumPy and SciPy release the interpreter for their large operations.
Results come in the order of their items, so the number of cores never changes one.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from itertools import count
from pathlib import Path
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")

_SLOW_CALL_SECONDS = 2e-5
_HELD_RESULTS = 25

_helpers, _executor = 0, ThreadPoolExecutor(1)
_inside = threading.local()


def available() -> int:
    """The cores that this process may use, also in a container."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return max(min(cores or 1, round(quota / period)), 1)
    return cores or 1


def use(cores: int) -> None:
    """For the whole process. Until this is called, fits keep to their caller's thread."""
    global _helpers, _executor
    _helpers = max(cores - 1, 0)
    _executor = ThreadPoolExecutor(max(_helpers, 1), "obhl-core")


def spread(work: Callable[[S], T], items: Iterable[S], calls: int = 100) -> list[T]:
    """`[work(item) for item in items]`, on all cores from the first piece that proves slow.

    That is for its number of `calls` into NumPy. Others are mostly Python, and threads would only
    hinder each other.
    """
    items, results = list(items), list[T]()
    if _is_alone():
        return [work(item) for item in items]
    for i, item in enumerate(items):
        start = time.thread_time()
        results.append(work(item))
        if time.thread_time() - start > calls * _SLOW_CALL_SECONDS and len(items) > i + 2:
            return results + _at_once(work, items[i + 1 :])
    return results


def streamed(work: Callable[[S], T], items: Sequence[S], calls: int = 100) -> Iterator[T]:
    """`spread` for results that are too large to be held all at once."""
    held = 1 if _is_alone() else _HELD_RESULTS
    for first in range(0, len(items), held):
        yield from spread(work, items[first : first + held], calls)


def together(work: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`spread` for a few pieces that are known to be slow."""
    if _is_alone():
        return [work(item) for item in items]
    return _at_once(work, list(items))


def _is_alone() -> bool:
    return not _helpers or getattr(_inside, "is_spread", False)


def _at_once(work: Callable[[S], T], items: list[S]) -> list[T]:
    results, turns, failed = dict[int, T](), count(), threading.Event()

    def take_turns() -> None:
        _inside.is_spread = True
        try:
            while not failed.is_set() and (i := next(turns)) < len(items):
                results[i] = work(items[i])
        except BaseException:
            failed.set()
            raise
        finally:
            _inside.is_spread = False

    helping = [
        _executor.submit(copy_context().run, take_turns)
        for _ in range(min(_helpers, len(items) - 1))
    ]
    try:
        take_turns()
    finally:
        for helper in helping:
            if not helper.cancel():
                helper.result()
    return [results[i] for i in range(len(items))]
