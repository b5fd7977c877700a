"""Rows of text as a table for a terminal, a notebook or a spreadsheet."""

import csv
import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence

Row = Sequence[str]

Z_95 = 1.96  # sds on either side of a 95% interval

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def counted(number: int, noun: str) -> str:
    plural = "es" if noun.endswith("ch") else "s"
    return f"{number:,} {noun}{'' if number == 1 else plural}"


def probe_name(preparation: str, controls: Mapping[str, float], sequence: str | None) -> str:
    settings = [f"{control} = {amplitude:g}" for control, amplitude in controls.items()]
    return ", ".join([preparation, *settings, *([f"then {sequence}"] if sequence else [])])


def to_precision(value: float, sd: float) -> str:
    """`value`, down to the second digit of `sd`."""
    if not (sd > 0 and math.isfinite(sd) and math.isfinite(value)):
        return f"{value:.6g}"
    places = 1 - math.floor(math.log10(sd))
    if places > 9:
        return f"{value:.{max(places + math.floor(math.log10(abs(value) or sd)), 0)}e}"
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"


def as_text(header: Row, rows: Sequence[Row]) -> str:
    """The first column is flush left, the others flush right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in (header, rule, *rows)
    )


def as_html(header: Row, rows: Sequence[Row]) -> str:
    def line(row: Row, tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"


def as_csv(header: Row, rows: Iterable[Iterable[object]]) -> str:
    """Numbers keep every digit, and no text can start a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_inert(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell
