"""The text of single cells as numbers, controls, qubits and outcomes."""

import re
from dataclasses import dataclass
from decimal import Decimal

from obhl_client.adapters.decoding import RAW_COUNTS_ADVICE
from obhl_client.errors import FormatError
from obhl_client.values import whole_number

SPREADSHEET_DIGITS = 15

Row = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""

LABEL = re.compile("[0-9]{1,9}")
_NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]+)*\.?|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SPACED_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:[ '\u2019][0-9]{3})+(?:[.,][0-9]+)?")
_CONTROL = re.compile(rf"[\s,;]*([A-Za-z0-9][\w.-]*)\s*[=:]\s*({_NUMBER})(?=[\s,;]|$)[\s,;]*")
_BLANKS = {"", "-", "na", "n/a", "nan", "none", "null"}
_OTHER_MARK = {".": ",", ",": "."}


class Cell(str):
    """A workbook's cell as text, with what the text does not show.

    `is_merged` says that it repeats the cell above, and `flaw` why it must not be read.
    """

    is_number: bool
    is_merged: bool
    flaw: str | None

    def __new__(
        cls, text: str, *, is_number: bool = False, is_merged: bool = False, flaw: str | None = None
    ) -> "Cell":
        cell = super().__new__(cls, text)
        cell.is_number, cell.is_merged, cell.flaw = is_number, is_merged, flaw
        return cell


def unwrapped(cell: str) -> str:
    """A cell without the marks that make a spreadsheet keep it as text."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


@dataclass(frozen=True)
class Numbers:
    """How one file writes numbers. `decimal` is its decimal mark, if anything shows it."""

    decimal: str | None

    @classmethod
    def shown_by(cls, counts: set[str], others: set[str], delimiter: str) -> "Numbers":
        """From the cells that hold counts, and the other cells that hold numbers."""
        unnamed = (re.sub(r"""[\w.-]+['"]?\s*[=:]""", " ", cell) for cell in counts | others)
        numbers = [text for cell in unnamed for text in re.findall(_NUMBER, cell)]
        marks = {mark for text in numbers if (mark := _decimal_mark(text))}
        if not marks and delimiter == "," and not any("," in text for text in numbers):
            marks = {"."}
        if len(marks) > 1:
            return cls(None)
        if any(count.isdigit() for count in counts):  # beside 55, a count of 1.000 may be 1000
            marks -= {m[1] for count in counts if (m := _DECIMAL_OR_THOUSANDS.fullmatch(count))}
        return cls(marks.pop() if marks else None)

    def read(self, cell: str, column: str) -> Decimal:
        text = re.sub(r"[ '\u2019]", "", cell) if _SPACED_THOUSANDS.fullmatch(cell) else cell
        if not re.fullmatch(_NUMBER, text):
            raise FormatError(f"{column}: must be a number; got {cell!r:.60}")
        if (unclear := _DECIMAL_OR_THOUSANDS.fullmatch(text)) and self.decimal is None:
            raise FormatError(
                f"{column}: {unclear[1]!r} in {cell!r} may mark decimals or thousands, and the rest"
                " of the file does not say which. Give `decimal` as '.' or ','"
            )
        mark = (self.decimal if unclear else _decimal_mark(text)) or "."
        whole, _, fraction = text.partition(mark)
        groups = whole.lstrip("+-").split(_OTHER_MARK[mark])
        if any(len(group) != 3 for group in groups[1:]) or re.search("[.,]", fraction):
            raise FormatError(f"{column}: must be a number; got {cell!r:.60}")
        digits = whole.replace(_OTHER_MARK[mark], "")
        return Decimal(f"{digits}.{fraction}" if fraction else digits)

    def count(self, cell: str, column: str = "count") -> int:
        if cell.isascii() and cell.isdigit() and len(cell) < 20:
            return int(cell)
        number = self.read(cell, column)
        count = whole_number(float(number))
        if count is None or count < 0:
            raise FormatError(
                f"{column}: must be a whole number from 0; got {cell!r:.60}. {RAW_COUNTS_ADVICE}"
            )
        if re.search("[.,].*[eE]", cell) and int(number.as_tuple().exponent) > 0:
            raise FormatError(
                f"{column}: must have all its digits; got {cell!r}, which looks rounded"
            )
        return count

    def controls(self, cell: str) -> dict[str, float]:
        """`drive=1 flux=0.5`, or a dict as Python and JSON write it. Amplitude 0 is off."""
        text = re.sub(r"""[{}"']""", "", cell).strip()
        pairs = _CONTROL.findall(text)
        if (_CONTROL.sub("", text) and not is_blank(text)) or len(dict(pairs)) < len(pairs):
            raise FormatError(
                "controls: must give each control once with its amplitude, like 'drive=1 flux=0.5';"
                f" got {cell!r:.80}"
            )
        amplitudes = {name: float(self.read(text, "controls")) for name, text in sorted(pairs)}
        return {name: amplitude for name, amplitude in amplitudes.items() if amplitude}

    def outcome(self, cell: str, width: int) -> str:
        """The bits as the file has them, which may lack their leading zeros."""
        if cell and not cell.strip("01") and len(cell) <= width:
            return cell
        if width > 1 and _has_lost_digits(cell):
            raise FormatError(
                f"outcome: must have all its bits; got {cell!r:.60}, which a spreadsheet has"
                " rounded. Go back to the original file, and open this column as text"
            )
        if re.fullmatch(_NUMBER, cell) and re.search("[.,]", cell):
            # Fewer than four bits cannot have a thousands mark.
            numbers = Numbers("," if "," in cell else ".") if width < 4 else self
            value = numbers.read(cell, "outcome")
            bits = str(int(value))
            if value == int(value) and not bits.strip("01") and len(bits) <= width:
                return bits
        raise FormatError(
            f"outcome: must be {width} bits, each 0 or 1, with the first qubit leftmost;"
            f" got {cell!r:.100}"
        )


def qubit_labels(cell: str, width: int) -> list[int]:
    """`2 3`, `2,3` or `[2, 3]`. One label may have become a float, like `22.0`."""
    text = cell.strip("[]() ,")
    if width == 1:
        if re.fullmatch(r"[0-9]\.[0-9]+e\+0[0-8]", text) and not _has_lost_digits(text):
            text = str(float(text))  # as np.savetxt writes it
        text = re.sub(r"[.,]0+$", "", text)
    labels = re.split(r"[\s,;]+", text)
    if len(labels) != width or not all(map(LABEL.fullmatch, labels)):
        raise FormatError(
            f"qubits: needs a label for each of {width} bases, with spaces between;"
            f" got {cell!r:.80}"
        )
    return [int(label) for label in labels]


def _has_lost_digits(cell: str) -> bool:
    """Whether a whole number in scientific notation has more digits than it shows or kept."""
    parts = re.fullmatch(r"[0-9](?:[.,]([0-9]+))?[eE]\+?([0-9]{1,9})", cell)
    return parts is not None and int(parts[2]) > min(len(parts[1] or ""), SPREADSHEET_DIGITS - 1)


def _decimal_mark(number: str) -> str | None:
    """The decimal mark that this number alone proves."""
    marks: list[str] = re.findall("[.,]", number)
    if not marks or _DECIMAL_OR_THOUSANDS.fullmatch(number):
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]
