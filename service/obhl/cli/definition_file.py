"""A definition from a TOML, YAML or JSON file."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import yaml

from obhl_client.errors import FormatError
from obhl_client.text import read_text

_WHOLE = re.compile(r"[+-]?[0-9]+")
# No leading zeros: in [0, 0,05] the 05 is half of a decimal comma, not 5.
_REAL = re.compile(r"[+-]?(?!0[0-9])(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


def read_definition(path: Path) -> dict[str, Any]:
    """The file's fields, still unchecked."""
    kinds = [suffix for suffix in map(str.lower, path.suffixes) if suffix in _PARSERS]
    if not kinds:
        raise FormatError(
            f"{path}: the name must end in {', '.join(_PARSERS)}; got {path.suffix!r}"
        )
    text = read_text(path)
    try:
        definition = _PARSERS[kinds[-1]](text)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        hint = "; it has typographic quotes" if re.search("[\u2018-\u201e]", text) else ""
        raise FormatError(f"{path}: must be {kinds[-1][1:].upper()}{hint}; got: {error}") from None
    if not isinstance(definition, dict):
        raise FormatError(f"{path}: must hold one definition's fields; got {definition!r:.80}")
    return definition


def _each_once(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the key {key!r} is given twice")
        fields[key] = value
    return fields


def _parse_json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_each_once)


def _parse_yaml(text: str) -> Any:
    """PyYAML's own typing reads the state 010101 as octal, 1e-3 as text and `off` as false."""
    documents = [_value(node, ()) for node in yaml.compose_all(text, Loader=yaml.BaseLoader)]
    filled = [document for document in documents if document is not None]
    return filled[0] if len(filled) == 1 else filled


def _value(node: yaml.Node, path: tuple[str, ...]) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, path) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, path)
    text: str = node.value
    is_state = path[-1:] == ("state",) and path[-3:-2] == ("preparations",)
    if getattr(node, "style", None):
        return text
    is_qubit_name = len(path) == 2 and path[0] == "qubit_names"
    if path == ("name",) or is_qubit_name or (is_state and text.lower() not in _WORDS):
        return text
    if _REAL.fullmatch(text):
        return int(text) if _WHOLE.fullmatch(text) else float(text)
    return _WORDS.get(text.lower(), text)


def _mapping(node: yaml.MappingNode, path: tuple[str, ...]) -> dict[str, Any]:
    keys = [key.value for key, _ in node.value]
    if not all(isinstance(key, str) for key in keys):
        raise ValueError(f"a key near line {node.start_mark.line + 1} is not text")
    fields = _each_once(
        (key.value, _value(value, path if key.value == "<<" else (*path, key.value)))
        for key, value in node.value
    )
    merged = fields.pop("<<", [])
    for inherited in merged if isinstance(merged, list) else [merged]:
        if not isinstance(inherited, dict):
            raise ValueError(f"<< near line {node.start_mark.line + 1} does not name a mapping")
        fields = inherited | fields
    return fields


_PARSERS: dict[str, Callable[[str], Any]] = {
    ".toml": tomllib.loads,
    ".yaml": _parse_yaml,
    ".yml": _parse_yaml,
    ".json": _parse_json,
}
