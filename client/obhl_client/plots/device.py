"""The map of a device: its qubits coloured by one quantity, and its bonds by another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from obhl_client.errors import FormatError
from obhl_client.names import Qubit, labels_of, written
from obhl_client.plots import common
from obhl_client.plots.layout import Points, layout

if TYPE_CHECKING:
    from obhl_client.estimate import Estimate

_LIFETIMES = {"T1": "t1", "T2": "t2", "T2*": "t2_star"}
_LEAST_IN_A_MATRIX = 5
_RADIUS = 0.34  # of a qubit, in the least distance between two
_LEAST_FONT = 6
_QUBIT_PALETTES, _BOND_PALETTES = ("YlOrBr", "RdBu_r"), ("viridis", "PRGn")
_BARE = "#d5d9de"


@dataclass(frozen=True)
class _Quantity:
    """`values` go by the ascending labels of a qubit or a bond. `sd` is typical of them."""

    title: str
    values: dict[tuple[int, ...], float]
    sd: float = 0.0

    def scale(self, palettes: tuple[str, str]) -> Any:
        """Values of both signs get the second palette, which parts at 0.

        It spans at least 4 sd, so that noise does not pass for a pattern.
        """
        low, high = min(self.values.values()), max(self.values.values())
        spare = max(4 * self.sd - (high - low), 0) / 2
        if high - low + spare == 0:
            spare = 0.1 * (abs(low) or 1)
        has_both_signs = low < 0 < high
        low, high = low - spare, high + spare
        if has_both_signs:
            low, high = min(low, -high), max(high, -low)
        plt = common.pyplot()
        return plt.cm.ScalarMappable(plt.Normalize(low, high), palettes[has_both_signs])


def draw(
    estimate: "Estimate",
    qubits: str | None,
    bonds: str | None,
    show: str,
    positions: Mapping[Qubit, Sequence[float]] | None,
    ax: Any,
) -> Any:
    if show not in ("mean", "sd"):
        raise FormatError(f"show: must be 'mean' or 'sd'; got {show!r:.80}")
    of_qubits, of_bonds = _quantity(estimate, qubits, 1, show), _quantity(estimate, bonds, 2, show)
    acted_on = {label for parameter in estimate.parameters for label in parameter.qubits}
    labels = sorted(acted_on | set(map(int, estimate.qubit_names)))
    if not labels:
        raise FormatError("a map needs parameters that act on qubits; got an estimate with none")
    place = {label: i for i, label in enumerate(labels)}
    terms = (p for p in estimate.parameters if p.kind == "coupling" and len(p.qubits) == 2)
    pairs = sorted({tuple(sorted(p.qubits)) for p in terms} | of_bonds.values.keys())
    links = [(place[a], place[b]) for a, b in pairs]
    size = len(labels)
    is_dense = size >= _LEAST_IN_A_MATRIX and len(links) > min(4, 0.375 * (size - 1)) * size
    is_matrix = is_dense and positions is None
    if positions is not None:
        points = _given_points(estimate, positions, labels)
    else:
        points = np.arange(size)[:, None] * [1.0, -1.0] if is_matrix else layout(size, links)

    points = points / (1 if is_matrix else _least_distance(points))
    ax, inches = _framed(ax, points)
    by_bond = [of_bonds.values.get(pair, np.nan) for pair in pairs]
    colours = _colours(ax, of_bonds, by_bond, _BOND_PALETTES)
    if is_matrix:
        _draw_entries(ax, links, colours)
    else:
        _draw_bonds(ax, points, links, colours, by_bond, inches)
    by_qubit = [of_qubits.values.get((label,), np.nan) for label in labels]
    names = [written([label], estimate.qubit_names) for label in labels]
    _draw_qubits(ax, points, _colours(ax, of_qubits, by_qubit, _QUBIT_PALETTES), names, inches)
    common.add_title(ax, estimate)
    return ax


def _quantity(estimate: "Estimate", name: str | None, weight: int, show: str) -> _Quantity:
    """By default the strongest family of couplings on so many qubits."""
    if weight == 1 and name in _LIFETIMES:
        return _lifetime(estimate, name, show)
    families = common.families([p for p in estimate.parameters if len(p.qubits) == weight])
    if name is None:
        couplings = [family for family, own in families.items() if own[0].kind == "coupling"]
        if not couplings:
            return _Quantity("", {})
        name = max(couplings, key=lambda family: sum(abs(p.mean) for p in families[family]))
    if name not in families:
        times = list(_LIFETIMES) if weight == 1 and estimate.coherence else []
        raise common.unknown("qubits" if weight == 1 else "bonds", name, [*families, *times])
    values = {tuple(sorted(p.qubits)): getattr(p, show) for p in families[name]}
    title = name if show == "mean" else f"sd of {name}"
    sd = float(np.median([p.sd for p in families[name]])) if show == "mean" else 0.0
    return _Quantity(common.titled(title, estimate.unit_of(families[name][0])), values, sd)


def _lifetime(estimate: "Estimate", name: str, show: str) -> _Quantity:
    """A qubit whose time is longer than the data can tell gets no colour."""
    if show == "sd":
        raise FormatError(f"show: must be 'mean' for {name}, which has no sd; got 'sd'")
    times = {own.qubit: getattr(own, _LIFETIMES[name]) for own in estimate.coherence}
    values: dict[tuple[int, ...], float] = {
        (qubit,): time.value for qubit, time in times.items() if time and time.value is not None
    }
    if not values:
        raise FormatError(f"qubits: needs some qubit's {name}; got an estimate that has none")
    return _Quantity(common.titled(name, estimate.units.time if estimate.units else None), values)


def _given_points(
    estimate: "Estimate", positions: Mapping[Qubit, Sequence[float]], labels: list[int]
) -> Points:
    given = dict(zip(labels_of(positions, estimate.qubit_names), positions.values(), strict=True))
    for label in labels:
        point = np.asarray(given.get(label, ()), dtype=float)
        if point.shape != (2,) or not np.isfinite(point).all():
            raise FormatError(f"positions: needs (x, y) for qubit {label}; got {given.get(label)}")
    points = np.array([given[label] for label in labels], dtype=float)
    if not _least_distance(points):
        raise FormatError("positions: must differ from qubit to qubit; got two that are equal")
    return points


def _least_distance(points: Points) -> float:
    apart = np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(len(points), 1)]
    return float(apart.min()) if len(apart) else 1.0


def _framed(ax: Any, points: Points) -> tuple[Any, float]:
    """The axes, and about how many inches a unit takes in them once the colour bars are in."""
    low, high = points.min(axis=0) - 0.6, points.max(axis=0) + 0.6
    span = high - low
    width, height = span * min(0.8, np.sqrt(4 / span.max()), 9 / span.max())
    ax = common.axes_or_new(ax, width + 2.4, max(height + 0.6, 2.4))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax, float((ax.bbox.size / ax.figure.dpi * [0.9, 1] / span).min())


def _colours(
    ax: Any, quantity: _Quantity, values: list[float], palettes: tuple[str, str]
) -> list[Any]:
    """For these values, of which NaN is none. Their colour bar goes beside the axes."""
    if not quantity.values:
        return [_BARE] * len(values)
    scale = quantity.scale(palettes)
    bar = ax.figure.colorbar(scale, ax=ax, fraction=0.04, aspect=25, pad=0.03, shrink=0.8)
    bar.set_label(quantity.title, **common.AS_TEXT)
    return [_BARE if np.isnan(value) else scale.to_rgba(value) for value in values]


def _draw_entries(ax: Any, links: list[tuple[int, int]], colours: list[Any]) -> None:
    """A matrix with the qubits on its diagonal, since a dense graph's bonds hide each other."""
    from matplotlib.collections import PolyCollection

    square = 0.48 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    entries = [np.add(square, (x, -y)) for a, b in links for x, y in ((b, a), (a, b))]
    twice = [colour for colour in colours for _ in range(2)]
    ax.add_collection(PolyCollection(entries, facecolors=twice, linewidths=0, gid="bonds"))


def _draw_bonds(
    ax: Any,
    points: Points,
    links: list[tuple[int, int]],
    colours: list[Any],
    values: list[float],
    inches: float,
) -> None:
    from matplotlib.collections import LineCollection

    order = np.argsort(np.nan_to_num(np.abs(values)), kind="stable")  # the strongest on top
    width = 72 * inches * (0.3 if len(links) <= 2 * len(points) else 0.1)
    lines = [points[list(links[i])] for i in order]
    painted = [colours[i] for i in order]
    ax.add_collection(LineCollection(lines, colors=painted, linewidths=width, gid="bonds"))


def _draw_qubits(
    ax: Any, points: Points, colours: list[Any], names: list[str], inches: float
) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Circle

    circles = [Circle(point, _RADIUS) for point in points.tolist()]
    looks: dict[str, Any] = {"edgecolors": common.MEASURED, "linewidths": 0.5, "zorder": 3}
    ax.add_collection(PatchCollection(circles, facecolors=colours, gid="qubits", **looks))
    font = min(2.8 * _RADIUS * 72 * inches / max(2.4, *map(len, names)), 11)
    is_inside = font >= _LEAST_FONT
    if not is_inside and 72 * inches < 3 * _LEAST_FONT:
        return
    beside = float(np.clip(font / (2 * _RADIUS), _LEAST_FONT, 9))
    for (x, y), colour, name in zip(points, colours, names, strict=True):
        if is_inside:
            ink = "white" if np.dot(to_rgb(colour), [0.3, 0.59, 0.11]) < 0.5 else common.MEASURED
            text = {"fontsize": font, "color": ink, "va": "center_baseline"}
        else:
            text = {"fontsize": beside, "va": "top"}
        ax.text(
            x,
            y - 1.1 * _RADIUS * (not is_inside),
            name,
            ha="center",
            zorder=4,
            **text,
            **common.AS_TEXT,
        )
