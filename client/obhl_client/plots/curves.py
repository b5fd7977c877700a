"""Measured points against fitted lines."""

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from obhl_client.errors import FormatError
from obhl_client.names import written
from obhl_client.plots import common
from obhl_client.schemas.estimate import Curve
from obhl_client.tables import Z_95, probe_name

if TYPE_CHECKING:
    from obhl_client.estimate import Estimate

_MOST_COLUMNS = 4


def draw(estimate: "Estimate", curves: Curve | Iterable[Curve], ax: Any) -> Any:
    curves = [curves] if isinstance(curves, Curve) else list(curves)
    if not curves:
        raise FormatError("curves: must hold at least one, and only quenches have any; got none")
    panels = _new_panels(estimate, len(curves)) if ax is None else np.ravel(ax)
    time = common.titled("Time", estimate.units.time if estimate.units else None)
    if len(panels) == 1 < len(curves):
        for number, curve in enumerate(curves):
            _draw_one(panels[0], curve, f"C{number}", f"C{number}", _title(estimate, curve, " "))
        for text in panels[0].legend(fontsize="small").get_texts():
            text.set(**common.AS_TEXT)
    elif len(panels) < len(curves):
        raise FormatError(
            f"ax: needs one Axes, or one for each of {len(curves)} curves; got {len(panels)}"
        )
    else:
        for panel, curve in zip(panels, curves, strict=False):
            _draw_one(panel, curve, common.ESTIMATE, common.MEASURED)
            title = _title(estimate, curve, "\n")
            panel.set_title(title, loc="left", fontsize="small", **common.AS_TEXT)
    for panel in panels[: len(curves)]:
        panel.set_xlabel(time)
        panel.spines[["top", "right"]].set_visible(False)
    return panels if ax is None else ax


def _new_panels(estimate: "Estimate", count: int) -> Any:
    rows = math.ceil(count / _MOST_COLUMNS)
    columns = math.ceil(count / rows)
    size = max(2.9 * columns, 4), 2.3 * rows + 0.5
    figure = common.pyplot().figure(figsize=size, layout="constrained")
    text, looks = common.heading(estimate)
    figure.suptitle(text, x=0.01, horizontalalignment="left", **looks)
    return np.array([figure.add_subplot(rows, columns, place + 1) for place in range(count)])


def _draw_one(ax: Any, curve: Curve, line: str, dots: str, label: str | None = None) -> None:
    if curve.fitted_sds:
        edges = np.outer([-Z_95, Z_95], curve.fitted_sds) + curve.fitted_means
        ax.fill_between(curve.fitted_times, *edges.clip(-1, 1), color=line, alpha=0.2, linewidth=0)
    ax.plot(curve.fitted_times, curve.fitted_means, color=line, linewidth=1.4)
    looks = {"fmt": "o", "color": dots, "markersize": 2.8, "elinewidth": 0.8}
    ax.errorbar(curve.times, curve.means, curve.sds, label=label, **looks)


def _title(estimate: "Estimate", curve: Curve, joint: str) -> str:
    """The observable `axis 3` is qubit 3's mean outcome, along whichever axes n it was read."""
    symbol = re.sub("^axis ", "n·\N{GREEK SMALL LETTER SIGMA}", curve.observable)
    labels = map(int, re.findall("[0-9]+", curve.observable))
    names = f" ({written(labels, estimate.qubit_names)})" if estimate.qubit_names else ""
    misfit = "" if curve.misfit is None else f", χ²/n {curve.misfit:.1f}"
    probe = probe_name(curve.preparation, curve.controls, curve.sequence)
    return f"⟨{symbol}⟩{names}{joint}{probe}{misfit}"
