"""Results of some work, kept for as long as they are asked for again."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """Threads may work on it at once, and all get the first result.

        Python 3.11's own has one lock for all instances, and later ones let the last result win.
        """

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
