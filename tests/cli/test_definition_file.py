import json

import pytest

from obhl.cli.definition_file import read_definition
from obhl_client import FormatError

FIELDS = {
    "name": "2026",
    "qubits": 6,
    "hamiltonian": {"sd": 0.001, "terms": {"X0 X1": -1}},
    "preparations": {
        "off": {"kind": "quench", "state": "010101"},
        "no": {"kind": "quench", "state": "100000"},
    },
}
TEXTS = {
    "json": json.dumps(FIELDS, indent=1),
    "toml": """\
name = "2026"  # Kühlung
qubits = 6
hamiltonian = { sd = 1e-3, terms = { "X0 X1" = -1 } }
preparations.off = { kind = "quench", state = "010101" }
preparations.no = { kind = "quench", state = "100000" }
""",
    "yaml": """\
name: 2026  # Kühlung
qubits: 6
hamiltonian: {sd: 1e-3, terms: {X0 X1: -1}}
preparations:
  off: &quench {kind: quench, state: 010101}
  no: {<<: *quench, state: 100000}
""",
}


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_ways_of_saving_give_the_same_definition(tmp_path, kind, encoding):
    path = tmp_path / f"chain.{kind.upper()}.txt"
    path.write_text(TEXTS[kind], encoding=encoding, newline="\r\n")
    assert read_definition(path) == FIELDS


def test_a_decimal_comma_in_a_yaml_list_is_not_two_numbers(tmp_path):
    (tmp_path / "a.yaml").write_text("times: [0, 0,05]")
    assert read_definition(tmp_path / "a.yaml") == {"times": [0, 0, "05"]}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"sd": 1, "sd": 2}', "'sd' is given twice"),
        ("a.yaml", "sd: 1\nsd: 2", "'sd' is given twice"),
        ("a.yaml", "sd: 1\n---\nsd: 2", "one definition"),
        ("a.yaml", "a: &a [*a]", "must be YAML"),
        ("a.toml", "name = \u201cchain\u201d", "typographic quotes"),
        ("a.toml", "sd = 0,5", "line 1"),
        ("a.ini", "", "must end in .toml"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(FormatError, match=message):
        read_definition(tmp_path / name)
