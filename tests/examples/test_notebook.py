import json
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).resolve().parents[2] / "examples/chip.ipynb"
REPORT = """
import json
print(json.dumps({"estimate": estimate.model_dump(mode="json"), "truth": truth}))
"""


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_it_is_stored_without_outputs():
    cells = code_cells(nbformat.read(NOTEBOOK, as_version=4))
    assert [(cell.outputs, cell.execution_count) for cell in cells] == [([], None)] * len(cells)


@pytest.mark.slow
def test_it_learns_the_chip_and_draws_it(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # or the kernel would show no figure
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(REPORT))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    *outputs, report = (output for cell in code_cells(notebook) for output in cell.outputs)
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 3
    assert any("<td>N3 N5</td><td>B2, C2</td>" in data.get("text/html", "") for data in shown)
    estimate, truth = json.loads(report.text).values()
    assert estimate["progress"]["done"]
    assert estimate["warnings"] == []
    couplings = [p for p in estimate["parameters"] if p["kind"] == "coupling"]
    assert len(couplings) == 13
    assert max(p["sd"] / p["prior_sd"] for p in couplings) < 0.05
    assert np.abs([(p["mean"] - truth[p["name"]]) / p["sd"] for p in couplings]).max() < 4
