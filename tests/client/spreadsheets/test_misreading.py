import pytest

from obhl_client import FormatError
from tests.support.client_service import new_definition

DEFAULTS = {"preparation": "zeros", "qubits": "7", "bases": "Z"}
# Files, and the id and record that version 0.1.0 made of each, with `shots` ignored.
MISREAD = [
    ("time,unit,n0,n1\n100,ns,90,10\n", "csv-f66e9a9ec4b395dd1d1b2f00", 100, {"0": 90, "1": 10}),
    ("time,n1,shots\n0.1,10,100\n", "csv-1c25cabf9fe906f6564f0be8", 0.1, {"1": 10}),
    (
        "# time n0 n1 shots\n0.1 90 10 100\n",
        "csv-a42456268a170f68cb251145",
        90,
        {"0": 10, "1": 100},
    ),
    ("n0 n1 time (ns)\n90 10 100\n", "csv-f66e9a9ec4b395dd1d1b2f00", 100, {"0": 90, "1": 10}),
    ("times,n0,n1\n0.1,90,10\n", "csv-347d02ccc74f0d24c175640f", 1e5, {"0": 90, "1": 10}),
]


@pytest.fixture
def experiment(client):
    return client.create(new_definition(units={"frequency": "Hz", "time": "us"}))


@pytest.mark.parametrize(("text", "id", "time", "counts"), MISREAD)
def test_a_misread_file_does_not_count_twice(experiment, tmp_path, text, id, time, counts):
    path = tmp_path / "counts.csv"
    path.write_text(text)
    experiment.post(DEFAULTS | {"qubits": [7], "time": time, "counts": counts}, id=id)
    with pytest.raises(FormatError, match=f"batch {id} holds these rows .* Retract it"):
        experiment.import_csv(path, defaults=DEFAULTS)
    experiment.retract(id)
    batch = experiment.import_csv(path, defaults=DEFAULTS)
    assert (batch.shots, batch.retracted) == (100, False)
    assert experiment.import_csv(path, defaults=DEFAULTS) == batch


def test_a_unit_column_that_changes_nothing_keeps_the_batch(experiment, tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("time,unit,n0,n1\n0.1,us,90,10\n")
    stored = experiment.import_csv(path, defaults=DEFAULTS, ignore=["unit"])
    assert experiment.import_csv(path, defaults=DEFAULTS) == stored


@pytest.mark.parametrize("title", ["sequence", "axes"])
def test_nobody_is_told_to_ignore_what_was_played(read, title):
    with pytest.raises(FormatError, match="post such shots as records"):
        read(f"preparation,{title},time,bases,outcome,count\np,echo,1,ZZ,01,5\n")
