import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

from obhl_client import Estimate


@pytest.fixture(autouse=True)
def rendered():
    """Every figure must also render, as bad text fails only then."""
    mpl.use("agg")
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture
def estimate_of():
    """From (mean, sd) by name. A name with a slash is a rate's or a fluctuation's."""

    def parameter(name, mean, sd):
        owner, _, last = name.rpartition("/")
        kind = {"": "coupling", "decay": "rate"}.get(owner, owner)
        qubits = [int(factor.lstrip("XYZ")) for factor in last.split()]
        prior = {"prior_mean": 0, "prior_sd": 9}
        return {"name": name, "kind": kind, "qubits": qubits, "mean": mean, "sd": sd} | prior

    def estimate_of(values, **more):
        fields = dict.fromkeys(("shots", "shots_used", "version", "batches", "pending"), 0) | {
            "experiment": "chip",
            "units": {"frequency": "kHz", "time": "us"},
            "settled": True,
            "misfit": None,
            "warnings": [],
            "progress": {"rms_sd": 1, "worst_sd": 1, "goal_sd": None, "done": False},
            "parameters": [parameter(name, *value) for name, value in values.items()],
        }
        return Estimate.model_validate(fields | more)

    return estimate_of
