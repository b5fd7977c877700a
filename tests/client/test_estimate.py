import csv
import io
import math

import pytest

from obhl_client import Estimate, FormatError, tables


def parameter(name, kind, mean, sd):
    fields = {"name": name, "kind": kind, "mean": mean, "sd": sd}
    return fields | {"qubits": [0], "prior_mean": 0, "prior_sd": 1}


ESTIMATE = Estimate(
    experiment="chain",
    units={"frequency": "kHz", "time": "us"},
    simulated=True,
    version=1,
    batches=2,
    pending=0,
    shots=5000,
    shots_used=5000,
    settled=True,
    parameters=[
        parameter("X0", "coupling", -1.0234567891234, 0.0041),
        parameter("drive/X0", "control", 2, 0.5),
        parameter("drive/Y0", "control", 0.25, 0),
        parameter("decay/0", "rate", 0.01, 0.02),
    ],
    coherence=[{"qubit": 0, "t1": None, "t2": {"value": 200, "low": 40, "high": None}}],
    progress={"rms_sd": 0.0041, "worst_sd": 0.0041, "goal_sd": None, "done": False},
    misfit={"ratio": 2.5, "p_value": 0, "degrees_of_freedom": 100},
    warnings=[{"code": "model_misfit", "message": "<b>Trouble</b>"}],
)


def test_it_prints_as_a_table():
    assert str(ESTIMATE) == repr(ESTIMATE)
    assert str(ESTIMATE).splitlines() == [
        "chain (simulated): 5,000 shots in 2 batches, misfit 2.50",
        "parameter     mean      sd  prior mean  prior sd  unit",
        "---------  -------  ------  ----------  --------  ----",
        "X0         -1.0235  0.0041           0         1   kHz",
        "drive/X0      2.00    0.50           0         1   kHz",
        "drive/Y0      0.25       0           0         1   kHz",
        "decay/0      0.010   0.020           0         1  1/us",
        "Qubit 0: T2 200 us (95%: 40 to inf)",
        "Warning model_misfit: <b>Trouble</b>",
    ]


def test_a_notebook_gets_text_as_text_and_warnings_despite_many_rows():
    page = ESTIMATE.model_copy(update={"parameters": ESTIMATE.parameters * 50})._repr_html_()
    assert "<td>X0</td><td>-1.0235</td>" in page
    assert "140 more" in page
    assert "&lt;b&gt;Trouble" in page


def test_pandas_and_csv_keep_every_digit(tmp_path):
    assert ESTIMATE.to_pandas().loc["X0", "mean"] == -1.0234567891234
    ESTIMATE.to_csv(tmp_path / "estimate.csv")
    assert (tmp_path / "estimate.csv").read_text().splitlines()[:2] == [
        "name,kind,mean,sd,prior_mean,prior_sd,unit",
        "X0,coupling,-1.0234567891234,0.0041,0.0,1.0,kHz",
    ]


def test_no_text_becomes_a_formula():
    text = tables.as_csv(["a"], [["=1+1", "-x", "@y", 'a,"b', -1.5]])
    assert list(csv.reader(io.StringIO(text)))[1] == ["'=1+1", "'-x", "'@y", 'a,"b', "-1.5"]


def test_couplings_with_controls_and_in_radians():
    assert ESTIMATE.couplings() == {"X0": -1.0234567891234}
    factor = 2 * math.pi * 1e3 * 1e-6
    assert ESTIMATE.couplings({"drive": 2}, angular=True) == pytest.approx(
        {"X0": (4 - 1.0234567891234) * factor, "Y0": 0.5 * factor}
    )
    with pytest.raises(FormatError, match="'driv'"):
        ESTIMATE.couplings({"driv": 1})


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (123456.7, 2345, "123500"),
        (-0.00001, 0.03, "0.000"),
        (1.23456e-12, 2e-14, "1.235e-12"),
        (5, 0, "5"),
    ],
)
def test_digits_follow_the_error_bar(value, sd, text):
    assert tables.to_precision(value, sd) == text


def test_noise_prints_with_its_units_limits_and_sequences():
    time = {"value": 20, "low": 18, "high": 22}
    probe = {"preparation": "plus", "controls": {}, "factor": "likelihood", "shots_used": 2000}
    changes = {
        "parameters": [
            parameter("fluctuation/Z0", "fluctuation", 3, 0.25),
            parameter("fluctuation/drive/X0", "fluctuation", 0, 0.5),
            parameter("fluctuation/gain", "fluctuation", 0.196, 0.1),
            parameter("jump/common", "rate", 0.01, 0.02),
        ],
        "coherence": [{"qubit": 0, "t1": None, "t2": time | {"high": None}, "t2_star": time}],
        "probes": [
            probe | {"shots": 2000},
            probe | {"shots": 3000, "controls": {"drive": 1}, "sequence": "echo"},
        ],
    }
    noisy = Estimate(**ESTIMATE.model_dump() | changes)
    assert [" ".join(line.split()) for line in str(noisy).splitlines()[3:-1]] == [
        "fluctuation/Z0 3.00 0.25 0 1 kHz",
        "fluctuation/drive/X0 < 0.98 0.50 0 1 kHz",
        "fluctuation/gain < 0.39 0.10 0 1",
        "jump/common 0.010 0.020 0 1 1/us",
        "< marks a size that may be 0, and gives the top of its 95% interval",
        "Qubit 0: T2 20 us (95%: 18 to inf), T2* 20 us (95%: 18 to 22)",
        "Probe plus: 2,000 shots",
        "Probe plus, drive = 1, then echo: 3,000 shots, 1,000 unused",
    ]
    assert "<td>&lt; 0.98</td>" in noisy._repr_html_()
    assert noisy.to_csv().splitlines()[2] == "fluctuation/drive/X0,fluctuation,0.0,0.5,0.0,1.0,kHz"
