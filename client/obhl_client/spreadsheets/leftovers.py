"""The columns that are not read. One is left out only if it cannot change what the others mean."""

import logging
import re
from collections.abc import Collection

from obhl_client.errors import FormatError
from obhl_client.spreadsheets.cells import is_blank
from obhl_client.spreadsheets.titles import NAMED_COLUMNS, Kind, meaning_of, spelling

log = logging.getLogger("obhl_client")

_MONTH = "(?:jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_DAY = "[0-3]?[0-9](?:st|nd|rd|th)?"
_CLOCK = r"[0-2]?[0-9]:[0-5][0-9](?::[0-5][0-9](?:[.,][0-9]+)?)?(?: ?[ap]m)?"
_DATE = "|".join(
    (
        r"[12][0-9]{3}([-/.])[01]?[0-9]\1[0-3]?[0-9]",
        r"[0-3]?[0-9]([-/.])[0-3]?[0-9]\2[12][0-9]{3}",
        r"[0-3]?[0-9]([/.])[0-3]?[0-9]\3[0-9]{2}",  # 12-13-14 may be three qubits
        r"20[0-9]{2}[01][0-9][0-3][0-9](?=[t_-][0-9]{4})",
        rf"{_DAY}[-. ]*{_MONTH}\.?(?:[-, ]+[0-9]{{2,4}})?",
        rf"{_MONTH}\.? +{_DAY}",
    )
)
_TIMESTAMP = re.compile(rf"(?:[a-z]{{3,9}},? +)?(?:{_DATE})(?:[t ,_-].*)?|{_CLOCK}", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"#?[0-9]+(?:[.,]0*)?")
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?")
_PAULI_TERM = re.compile(r"(?:[IXYZ][0-9]* ?)+")


def are_dates(cells: Collection[str]) -> bool:
    return all(is_blank(cell) or _TIMESTAMP.fullmatch(cell) for cell in cells)


def leave_out(title: str, cells: set[str]) -> None:
    """Raise `FormatError` unless the title and the values both show this to be bookkeeping."""
    kind, values = meaning_of(title).kind, sorted(cell for cell in cells if not is_blank(cell))
    if not values:
        return
    if are_dates(values) or (kind is Kind.DATE and all(re.search("[0-9]", v) for v in values)):
        log.warning("The column %r is left out: a file's shots share one `measured_at`", title)
    elif doubtful := _doubtful(kind, values):
        what, remedy = repr(title), "Rename or `ignore` it"
        if spelling(title) in ("sequence", "axes"):
            remedy = "A file cannot hold sequences or axes, so post such shots as records"
        elif not title:
            what, remedy = "one without a title", "Give it a title, or `ignore` ''"
        raise FormatError(
            f"columns must be among {', '.join(NAMED_COLUMNS)}, or be named after outcomes or"
            f" qubits; got {what}, whose values may matter, like {doubtful[0]!r:.60}. {remedy}"
        )
    elif kind in (Kind.PERSON, Kind.DEVICE):
        log.warning("The column %r is left out", title)


def _doubtful(kind: Kind, values: list[str]) -> list[str]:
    match kind:
        case Kind.ROW_NUMBER:  # pandas writes its index without a title, whatever it holds
            return [value for value in values if not _is_row_number(value)]
        case Kind.NOTE:  # a decimal comma without quotes pushes a count into the last column
            return [value for value in values if _NUMBER.fullmatch(value)]
        case Kind.PERSON:  # an operator may be a person or a Pauli term
            return [value for value in values if _PAULI_TERM.fullmatch(value)]
        case Kind.DEVICE:  # the shots of two devices must not be pooled
            return values[1:]
    return values


def _is_row_number(cell: str) -> bool:
    if re.fullmatch(r"[0-9]\.[0-9]+e\+[0-9]{2}", cell):  # as np.savetxt writes it
        return float(cell).is_integer()
    return bool(_ROW_NUMBER.fullmatch(cell))
