"""Results of some work, kept for as long as they are asked for again."""

import functools
import operator
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """Before Python 3.12, a `cached_property` lets only one thread work on any instance."""

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


class Last:
    """Its inputs must be the very same objects, and must never be changed in place."""

    def __init__(self) -> None:
        self._kept: tuple[Sequence[object], Any] | None = None

    def __call__(self, inputs: Sequence[object], work: Callable[[], T]) -> T:
        kept = self._kept
        if not (kept and len(kept[0]) == len(inputs) and all(map(operator.is_, kept[0], inputs))):
            self._kept = kept = inputs, work()
        result: T = kept[1]
        return result
