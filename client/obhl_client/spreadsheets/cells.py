"""The text of single cells as numbers, controls, qubits and outcomes."""

import re
from dataclasses import dataclass
from decimal import Decimal

from obhl_client.adapters.decoding import RAW_COUNTS_ADVICE
from obhl_client.errors import FormatError

_NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]+)*\.?|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SPACED_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:[ '\u2019][0-9]{3})+(?:[.,][0-9]+)?")
_CONTROL = re.compile(rf"[\s,;]*([A-Za-z0-9][\w.-]*)\s*[=:]\s*({_NUMBER})(?=[\s,;]|$)[\s,;]*")
_BLANKS = {"", "-", "na", "n/a", "nan", "none", "null"}
_OTHER_MARK = {".": ",", ",": "."}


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

    def count(self, cell: str) -> int:
        if cell.isascii() and cell.isdigit() and len(cell) < 20:
            return int(cell)
        count = self.read(cell, "count")
        if count < 0 or count != count.to_integral_value():
            raise FormatError(
                f"count: must be a whole number from 0; got {cell!r:.60}. {RAW_COUNTS_ADVICE}"
            )
        if re.search("[.,].*[eE]", cell) and int(count.as_tuple().exponent) > 0:
            raise FormatError(f"count: must have all its digits; got {cell!r}, which looks rounded")
        return int(count)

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
        if re.fullmatch(r"[01](?:[.,][0-9]+)?[eE]\+?[0-9]+", cell) and width > 1:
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
        text = re.sub(r"[.,]0+$", "", text)
    labels = re.split(r"[\s,;]+", text)
    if len(labels) != width or not all(re.fullmatch("[0-9]{1,9}", label) for label in labels):
        raise FormatError(
            f"qubits: needs a label for each of {width} bases, with spaces between;"
            f" got {cell!r:.80}"
        )
    return [int(label) for label in labels]


def _decimal_mark(number: str) -> str | None:
    """The decimal mark that this number alone proves."""
    marks: list[str] = re.findall("[.,]", number)
    if not marks or _DECIMAL_OR_THOUSANDS.fullmatch(number):
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]
