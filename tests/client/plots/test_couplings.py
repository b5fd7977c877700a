import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

from obhl_client import FormatError

VALUES = {"Z0 Z1": (20, 0.5), "Z0": (3, 1), "Z1": (-4, 2), "decay/0": (0.01, 0.001)}
BAD_MATHEMATICS = r"$\frac{$"


def intervals(ax):
    """(low, mean, high) by tick label."""
    dots, _, (bars,) = ax.containers[0]
    rows = zip(ax.get_xticklabels(), dots.get_ydata(), bars.get_segments(), strict=True)
    return {tick.get_text(): (bar[0, 1], mean, bar[1, 1]) for tick, mean, bar in rows}


def test_each_coupling_stands_above_its_name_with_its_interval(estimate_of):
    ax = estimate_of(VALUES).plot_couplings(reference={"z1": -5})
    drawn = intervals(ax)
    assert list(drawn) == ["Z0", "Z1", "Z0 Z1"]
    assert drawn["Z1"] == pytest.approx((-7.92, -4, -0.08))
    [dashes] = [line for line in ax.lines if line.get_label() == "Reference"]
    np.testing.assert_equal(dashes.get_ydata(), [np.nan, -5, np.nan])
    assert ax.get_ylabel() == "Coupling (kHz)"


def test_differences_families_and_given_axes(estimate_of):
    estimate, (left, right) = estimate_of(VALUES), plt.subplots(1, 2)[1]
    reference = {"Z1 Z0": 19, "Z1": -4}
    assert (
        estimate.plot_couplings(["ZZ", "z1"], reference=reference, difference=True, ax=left) is left
    )
    assert intervals(left)["Z0 Z1"] == pytest.approx((0.02, 1, 1.98))
    assert estimate.plot_couplings("decay", ax=right).get_ylabel() == "Value (1/µs)"
    assert len(plt.get_fignums()) == 1


def test_a_size_is_never_drawn_below_zero(estimate_of):
    ax = estimate_of({"fluctuation/Z0": (0.5, 1)}).plot_couplings("fluctuation/Z")
    assert intervals(ax)["fluctuation/Z0"] == pytest.approx((0, 0.5, 2.46))


def test_names_stay_text_and_warnings_come_along(estimate_of):
    warnings = [{"code": "model_misfit", "message": ""}]
    estimate = estimate_of(VALUES, qubit_names={"0": BAD_MATHEMATICS}, warnings=warnings)
    ax = estimate.plot_couplings("ZZ")
    assert list(intervals(ax)) == [f"Z0 Z1\n{BAD_MATHEMATICS}, 1"]
    assert ax.get_title("left") == "chip\nWarning: model_misfit"


@pytest.mark.parametrize("qubits", [2, 6, 12, 50, 156])
def test_labels_do_not_overlap(estimate_of, qubits):
    ax = estimate_of({f"Z{q} Z{q + 1}": (q, 1) for q in range(qubits)}).plot_couplings()
    ax.figure.canvas.draw()
    boxes = [tick.get_window_extent() for tick in ax.get_xticklabels()]
    assert len(boxes) >= min(qubits, 12)
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"parameters": "XX"}, r"\(ZZ, Z, decay\); got 'XX'"),
        ({"parameters": ["Z", "decay"]}, "one unit, to share an axis; got 1/us and kHz"),
        ({"parameters": []}, "at least one"),
        ({"difference": True, "reference": {"Z0": 1}}, "got none for Z1"),
        ({"reference": {"X0": 1}}, "got none for Z0"),
    ],
)
def test_what_cannot_be_drawn_is_refused(estimate_of, options, problem):
    with pytest.raises(FormatError, match=problem):
        estimate_of(VALUES).plot_couplings(**options)


def test_without_matplotlib_it_says_what_to_install(estimate_of, monkeypatch):
    estimate = estimate_of(VALUES)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for plot in (estimate.plot_couplings, estimate.plot_map):
        with pytest.raises(ImportError, match=r"Drawing an estimate needs.*pip install matplotlib"):
            plot()
