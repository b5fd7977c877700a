"""Text files as people save them."""

import codecs
import os
from pathlib import Path

from obhl_client.errors import FormatError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
}
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{SUBSTITUTE}", "")
    | {"\N{MINUS SIGN}": "-"}
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with plain spaces, minus signs and line ends."""
    raw = Path(path).read_bytes()
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise FormatError(f"{path}: must be a text file; got {kind}. Save or unpack it as text")
    encoding = _wide_encoding(raw) or "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise FormatError(
                f"{path}: must be whole {encoding} text; got {error.reason}"
            ) from None
        # Legacy code pages share ASCII. A qubit's name that this garbles is not found, and refused.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise FormatError(f"{path}: must be a text file; got binary data")
    return plain_text(text)


def plain_text(text: str) -> str:
    """With plain spaces, minus signs and line ends."""
    return (
        text.translate(_LOOKALIKES)
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:1000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None
