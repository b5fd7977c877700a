"""The spelling of Pauli terms and parameter names."""

import re
from collections.abc import Mapping

_FACTOR = re.compile(r"([IXYZ])\s*([0-9]{1,9})\s*")
_TERM = re.compile(rf"\s*(?:{_FACTOR.pattern})+")


def parse_term(term: str) -> dict[int, str]:
    """Read `"y1 X0"` as `{0: "X", 1: "Y"}`: a letter for each qubit label, ascending."""
    text = term.upper()
    if not _TERM.fullmatch(text):
        raise ValueError(f"a term is letters X, Y, Z with qubit labels, like 'X0 Y1'; got {term!r}")
    factors = [(int(label), letter) for letter, label in _FACTOR.findall(text)]
    if len(dict(factors)) < len(factors):
        raise ValueError(f"a term names each qubit once; got {term!r}")
    letters = {label: letter for label, letter in sorted(factors) if letter != "I"}
    if not letters:
        raise ValueError(f"a term needs an X, Y or Z, as the identity has no effect; got {term!r}")
    return letters


def format_term(letters: Mapping[int, str]) -> str:
    """Write `{1: "Y", 0: "X"}` as `"X0 Y1"`."""
    return " ".join(f"{letters[label]}{label}" for label in sorted(letters))


def canonical_term(term: str) -> str:
    return format_term(parse_term(term))


def canonical_name(name: str) -> str:
    """Spell a parameter's name as estimates do: `"drive/y1 x0"` becomes `"drive/X0 Y1"`."""
    owner, slash, last = name.strip().rpartition("/")
    return owner + slash + (canonical_term(last) if _TERM.fullmatch(last.upper()) else last)
