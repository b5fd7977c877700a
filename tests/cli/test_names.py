"""The commands read and show `qubit_names`."""

import csv
import io

from typer.testing import CliRunner

from obhl.cli import app
from tests.support.client_service import url

__all__ = ["url"]

# Unquoted, YAML would make a number of 01 and of 1e3.
DEFINITION = """
name: named
qubits: 3
qubit_names: {0: 1e3, 1: =B2, 2: 01}
hamiltonian: {sd: 0.2, terms: {X0: 1, X1: 0.5, Z2: 0}}
preparations: {zeros: {kind: quench, state: "000"}}
lab: {times: [0.5], max_region: 2}
"""


def obhl(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr if status else result.stdout


def test_a_recommendation_with_names_is_filled_in_and_imported(url, tmp_path):
    (tmp_path / "named.yaml").write_text(DEFINITION)
    obhl("create", tmp_path / "named.yaml", "--url", url)
    asked = list(
        csv.DictReader(io.StringIO(obhl("recommend", "named", "--format=csv", "--url", url)))
    )
    for row in asked:
        names = ", ".join(["1e3", "=B2", "01"][int(label)] for label in row["qubits"].split())
        assert row["qubit_names"] == (f"'{names}" if names[0] == "=" else names)
    with (tmp_path / "counts.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, [*asked[0], "outcome", "count"])
        writer.writeheader()
        writer.writerows(r | {"outcome": "0" * len(r["bases"]), "count": r["shots"]} for r in asked)
    assert "Imported 5,000 shots" in obhl("import", "named", tmp_path / "counts.csv", "--url", url)
    assert " =B2 " in obhl("estimate", "named", "--no-fresh", "--url", url)

    (tmp_path / "one.csv").write_text("preparation,time,qubits,bases,n0,n1\nzeros,0.5,01,Z,9,0\n")
    command = "import", "named", tmp_path / "one.csv", "--url", url
    assert "'01' is the name of qubit 2, but may mean the label 1" in obhl(*command, status=1)
    assert "Imported 9 shots" in obhl(*command, "--qubits-by", "names")


def test_a_plan_names_the_qubits_that_it_cannot_learn(tmp_path):
    (tmp_path / "named.yaml").write_text(DEFINITION)
    assert "\nZ2 (01) " in obhl("plan", tmp_path / "named.yaml", "--devices", 1)
