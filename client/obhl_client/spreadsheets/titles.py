"""What a column's title says that it holds."""

import re
import unicodedata
from decimal import Decimal
from enum import Enum, auto
from typing import NamedTuple

from obhl_client.units import SECONDS

SETTING_COLUMNS = ("preparation", "controls", "time", "qubits", "bases", "observable")
NAMED_COLUMNS = (*SETTING_COLUMNS, "qubit_names", "unit", "outcome", "count", "shots")

SECONDS_IN = {unit: Decimal(str(size)) for unit, size in (SECONDS | {"ps": 1e-12}).items()}

_SYNONYMS = {"basis": "bases", "bitstring": "outcome", "counts": "count", "qubit": "qubits"}
_OTHER_TITLES = {
    "preparation": "prep",
    "qubit_names": "qubit ?names?",
    "outcome": "outcomes|bit ?strings?",
    "unit": "(?:time |t |delay )?units?",
    "shots": "(?:n|num|total|number of) ?shots|total",
}
_TIME = re.compile(
    r"(?:(?:(?:evolution|delay|wait|idle|pulse)[ _]?)?(?:time|delay|duration)s?|t|tau|wait)"
    r"(?:[ _/,(\[]+(?:in[ _])?(\w+) ?[)\]]?)?|time([mun]s)"
)
_UNIT = re.compile(r"([munp]?)(?:s|secs?)|(?:(m)illi|micro|(n)ano|(p)ico)?seconds?")
_OUTCOME = re.compile(r"(?:(?:n|counts?)[_ ]?|'|=\")?([01]+)\"?")
_QUBIT = re.compile(r"q(?:ubit)?[ _(]?([0-9]{1,9})\)?")


class Kind(Enum):
    NAMED = auto()  # one of NAMED_COLUMNS
    OUTCOME = auto()  # the counts of one outcome
    QUBIT = auto()  # the bits of one qubit
    ROW_NUMBER = auto()
    NOTE = auto()
    DATE = auto()
    PERSON = auto()
    DEVICE = auto()
    UNKNOWN = auto()


_BOOKKEEPING = {
    Kind.ROW_NUMBER: r"|index|row|shot|run|unnamed: 0(?:\.[0-9]+)?",
    Kind.NOTE: "(?:comment|note|remark)s?|description|file ?(?:name)?|(?:job|task|run) id|job|uuid",
    Kind.DATE: "date(?: ?time)?|day|time ?stamp|when|(?:measured|created|started)(?: at| on)?",
    Kind.PERSON: "operator|user(?: ?name)?|author|experimenter|measured by",
    Kind.DEVICE: "device|backend|chip|sample|fridge|cooldown|lab|setup|project|experiment",
}


class Meaning(NamedTuple):
    """`name` is a named column's, an outcome or a qubit's label. `unit` is that of a time."""

    kind: Kind
    name: str = ""
    unit: str | None = None

    @property
    def is_read(self) -> bool:
        return self.kind in (Kind.NAMED, Kind.OUTCOME, Kind.QUBIT)


def spelling(title: str) -> str:
    name = unicodedata.normalize("NFKC", title).casefold().strip("# ").replace("\u03bc", "u")
    return _SYNONYMS.get(name, name)


def meaning_of(title: str) -> Meaning:
    name = spelling(title)
    words = name.replace("_", " ")
    for column in NAMED_COLUMNS:
        if re.fullmatch(f"{column}|{_OTHER_TITLES.get(column, column)}", words):
            return Meaning(Kind.NAMED, column)
    if timed := _TIME.fullmatch(name):
        given = timed[1] or timed[2]
        if given is None or time_unit(given):
            return Meaning(Kind.NAMED, "time", given and time_unit(given))
    if outcome := _OUTCOME.fullmatch(name):
        return Meaning(Kind.OUTCOME, outcome[1])
    if qubit := _QUBIT.fullmatch(name):
        return Meaning(Kind.QUBIT, qubit[1])
    kinds = (kind for kind, titles in _BOOKKEEPING.items() if re.fullmatch(titles, words))
    return Meaning(next(kinds, Kind.UNKNOWN))


def time_unit(text: str) -> str | None:
    """The key of `SECONDS_IN` that `ns`, `(usec)` or `Microseconds` stands for."""
    name = spelling(text).strip("()[] ")
    if not (unit := _UNIT.fullmatch(name)):
        return None
    return "us" if name.startswith("micro") else "".join(unit.groups("")) + "s"
