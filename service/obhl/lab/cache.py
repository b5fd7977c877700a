"""A cache for things that grow with their model."""

import threading
from collections.abc import Hashable
from typing import Generic, TypeVar

from cachetools import TTLCache

T = TypeVar("T")
_IDLE_SECONDS = 3600


class ModelCache(Generic[T]):
    """Holds about `most` small entries, or fewer large ones. Threads may share it."""

    def __init__(self, most: int = 128, parameters_per_entry: int = 1000) -> None:
        self._most, self._unit = most, parameters_per_entry
        self._entries: TTLCache[Hashable, tuple[T, int]] = TTLCache(
            most, _IDLE_SECONDS, getsizeof=lambda entry: entry[1]
        )
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> T | None:
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                return None
            self._entries[key] = entry  # it is in use, so its time starts anew
            return entry[0]

    def pop(self, key: Hashable) -> T | None:
        with self._lock:
            entry = self._entries.pop(key, None)
        return None if entry is None else entry[0]

    def put(self, key: Hashable, value: T, parameters: int) -> None:
        with self._lock:
            self._entries[key] = value, min(self._most // 2, 1 + parameters // self._unit)
