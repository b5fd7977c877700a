import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from obhl.simulator.chips import heavy_hex
from obhl_client import FormatError
from obhl_client.plots.layout import layout

TRIO = {"Z4": (-1, 0.1), "Z7": (2, 0.3), "X4": (0.1, 0.1), "Z4 Z9": (30, 1), "Z7 Z9": (10, 2)}


def part(ax, name):
    [found] = [collection for collection in ax.collections if collection.get_gid() == name]
    return found


def centres(ax):
    """By the text on each qubit."""
    return {text.get_text(): text.get_position() for text in ax.texts}


def read_off(ax, title, colour):
    """The value that the colour bar of this title gives for a colour, or NaN."""
    [bar] = [other for other in ax.figure.axes if other.get_ylabel() == title]
    scale, values = bar.collections[-1], np.linspace(*bar.get_ylim(), 1001)
    misses = np.abs(scale.to_rgba(values) - colour).sum(axis=1)
    return values[misses < 1e-6].mean() if misses.min() < 1e-6 else np.nan


def test_colours_read_off_as_the_values_at_the_right_places(estimate_of):
    positions = {r"$\frac{$": (0, 0), 7: (10, 0), 9: (5, 0)}
    ax = estimate_of(TRIO, qubit_names={"4": r"$\frac{$"}).plot_map(positions=positions)
    assert {name: x for name, (x, _) in centres(ax).items()} == {r"$\frac{$": 0, "7": 2, "9": 1}
    qubits = part(ax, "qubits")
    across = [round(path.get_extents().intervalx.mean()) for path in qubits.get_paths()]
    values = [read_off(ax, "Z (kHz)", colour) for colour in qubits.get_facecolors()]
    assert dict(zip(across, values, strict=True)) == pytest.approx(
        {0: -1, 2: 2, 1: np.nan}, abs=0.02, nan_ok=True
    )
    bonds = part(ax, "bonds")
    middles = [segment[:, 0].mean() for segment in bonds.get_segments()]
    values = [read_off(ax, "ZZ (kHz)", colour) for colour in bonds.get_colors()]
    assert dict(zip(middles, values, strict=True)) == pytest.approx({0.5: 30, 1.5: 10}, abs=0.1)


def test_sds_and_lifetimes(estimate_of):
    times = {4: 80, 7: None, 9: 120}
    coherence = [
        {
            "qubit": q,
            "t1": {"value": t, "low": 50, "high": None},
            "t2": dict.fromkeys(("value", "low", "high")),
        }
        for q, t in times.items()
    ]
    estimate = estimate_of(TRIO, coherence=coherence)
    for ax, title, wanted in (
        (estimate.plot_map("T1"), "T1 (µs)", [80, np.nan, 120]),
        (estimate.plot_map(show="sd"), "sd of Z (kHz)", [0.1, 0.3, np.nan]),
    ):
        values = [read_off(ax, title, colour) for colour in part(ax, "qubits").get_facecolors()]
        assert values == pytest.approx(wanted, rel=0.01, nan_ok=True)


def test_a_dense_graph_is_a_symmetric_matrix(estimate_of):
    pairs = itertools.combinations(range(6), 2)
    ax = estimate_of({f"X{a} X{b}": (10 * a + b, 0.1) for a, b in pairs}).plot_map()
    entries = part(ax, "bonds")
    assert len(entries.get_paths()) == 30
    for path, colour in zip(entries.get_paths(), entries.get_facecolors(), strict=True):
        a, b = sorted(np.abs(path.vertices[:4].mean(axis=0)).round())
        assert read_off(ax, "XX (kHz)", colour) == pytest.approx(10 * a + b, abs=0.2)


def test_156_qubits_all_have_legible_labels_apart(estimate_of):
    ax = estimate_of({f"Z{a} Z{b}": (a, 1) for a, b in heavy_hex(156)}).plot_map()
    ax.figure.canvas.draw()
    assert list(centres(ax)) == [str(q) for q in range(156)]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert ax.texts[0].get_fontsize() >= 6


def shuffled(size, links):
    return size, np.random.default_rng(0).permutation(size)[np.array(links)].tolist()


@pytest.mark.parametrize(
    ("size", "links"),
    [
        (50, list(itertools.pairwise(range(50)))),
        (12, [(q, (q + 1) % 12) for q in range(12)]),
        (27, heavy_hex(27)),
        shuffled(156, heavy_hex(156)),
        (9, [(0, q) for q in range(1, 6)]),
        (3, [(0, 1), (1, 2), (0, 2)]),
    ],
)
def test_qubits_lie_apart_and_bonds_are_short(size, links):
    points = layout(size, links)
    lengths = np.linalg.norm(np.diff(points[np.array(links)], axis=1), axis=2)
    assert pdist(points).min() > 0.6
    assert lengths.max() < 1.4


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"qubits": "ZZ"}, r"qubits: must be the estimate's \(Z, X\); got 'ZZ'"),
        ({"bonds": "XX"}, r"bonds: must be the estimate's \(ZZ\)"),
        ({"qubits": "T1"}, "an estimate that has none"),
        ({"show": "value"}, "'mean' or 'sd'"),
        ({"positions": {4: (0, 0), 7: (1, 0)}}, r"needs \(x, y\) for qubit 9"),
        ({"positions": {4: (0, 0), 7: (1, 0), 9: (0, 0)}}, "two that are equal"),
    ],
)
def test_what_cannot_be_drawn_is_refused(estimate_of, options, problem):
    with pytest.raises(FormatError, match=problem):
        estimate_of(TRIO).plot_map(**options)
