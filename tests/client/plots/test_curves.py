import matplotlib.pyplot as plt
import numpy as np
import pytest

from obhl_client import FormatError
from obhl_client.schemas.estimate import Curve
from tests.support.client_service import new_definition
from tests.support.service import RABI, batch

ALONG_AXES = Curve(
    preparation="plus",
    controls={"drive": 0.5},
    observable="axis 0",
    times=[1, 2],
    means=[0.1, 0.2],
    sds=[0.01, 0.02],
    fitted_times=[],
    fitted_means=[],
)


def test_a_services_curve_is_drawn_as_the_closed_form_has_it(client):
    experiment = client.create(new_definition() | {"qubit_names": {7: r"$\frac{$"}})
    experiment.post([batch(number, shots=5000)["records"][0] for number in range(3)])
    curves = experiment.curves("zeros", limit=2)
    panels = experiment.estimate().plot_curves(curves)
    assert len(panels) == 2
    [panel] = [p for p in panels if p.get_title("left").startswith("⟨Z7⟩ ($\\frac{$)\nzeros")]
    for times, means in (line.get_data() for line in panel.lines):
        assert np.ptp(means) > 1
        assert means == pytest.approx(np.cos(2 * RABI * np.array(times, float)), abs=0.05)
    [curve] = [curve for curve in curves if curve.observable == "Z7"]
    band, bars = panel.collections
    assert [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()] == pytest.approx(curve.sds)
    edges = band.get_paths()[0].vertices
    last = edges[edges[:, 0] == curve.fitted_times[-1], 1]
    assert np.ptp(last) == pytest.approx(3.92 * curve.fitted_sds[-1])


def test_one_axes_takes_all_curves_and_an_array_one_each(estimate_of):
    estimate = estimate_of({"Z0": (0, 1)}, qubit_names={"0": r"$\frac{$"})
    axes = plt.subplots(1, 3)[1]
    assert estimate.plot_curves([ALONG_AXES] * 2, ax=axes[0]) is axes[0]
    title = "⟨n·\N{GREEK SMALL LETTER SIGMA}0⟩ ($\\frac{$) plus, drive = 0.5"
    assert [text.get_text() for text in axes[0].get_legend().get_texts()] == [title] * 2
    estimate.plot_curves([ALONG_AXES] * 2, ax=axes[1:])
    assert [(len(ax.containers), ax.get_xlabel()) for ax in axes[1:]] == [(1, "Time (µs)")] * 2
    with pytest.raises(FormatError, match="one for each of 4 curves; got 3"):
        estimate.plot_curves([ALONG_AXES] * 4, ax=axes)
    with pytest.raises(FormatError, match="only quenches have any"):
        estimate.plot_curves([])
