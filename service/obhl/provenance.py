"""Where the value of a setting comes from.

Every field of a settings class is declared with one of these three, and the string below the field
says what it means.
"""

from dataclasses import field
from typing import Literal, TypeVar

T = TypeVar("T")

Suite = Literal[
    "steady",
    "unanchored",
    "windows",
    "known",
    "rivals",
    "faults",
    "design",
    "large",
    "chips",
    "lattices",
    "drift",
]


def derived(value: T) -> T:
    """It follows from a promise to users or from an argument, which its description gives."""
    return field(default=value, metadata={"provenance": "derived"})


def measured(value: T, *, on: Suite) -> T:
    """It was chosen by simulation.

    `python -m benchmarks.settings NAME` runs the suite `on` with this value and with others.
    """
    return field(default=value, metadata={"provenance": "measured", "suite": on})


def work_limit(value: T) -> T:
    """It bounds time, memory or the length of a message. More of it would do no other harm."""
    return field(default=value, metadata={"provenance": "work limit"})
