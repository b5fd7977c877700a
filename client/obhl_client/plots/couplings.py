"""Parameters side by side, each with its 95% interval."""

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from obhl_client.errors import FormatError
from obhl_client.names import written
from obhl_client.plots import common
from obhl_client.schemas.estimate import Parameter
from obhl_client.tables import Z_95
from obhl_client.terms import canonical_name

if TYPE_CHECKING:
    from obhl_client.estimate import Estimate

_LABELS_AN_INCH = 5.5
_CHARACTERS_AN_INCH = 13
_MOST_BANDS = 16


def draw(
    estimate: "Estimate",
    parameters: str | Iterable[str] | None,
    reference: Mapping[str, float] | None,
    difference: bool,
    ax: Any,
) -> Any:
    chosen = _chosen(estimate, parameters)
    units = {estimate.unit_of(parameter) for parameter in chosen}
    if len(units) > 1:
        got = " and ".join(sorted(unit or "none" for unit in units))
        raise FormatError(f"parameters: must have one unit, to share an axis; got {got}")
    given = {canonical_name(name): value for name, value in (reference or {}).items()}
    references = np.array([given.get(p.name, np.nan) for p in chosen], dtype=float)
    lacking = [p.name for p in chosen if p.name not in given]
    if (difference and lacking) or (reference is not None and len(lacking) == len(chosen)):
        raise FormatError(f"reference: needs a value for what is drawn; got none for {lacking[0]}")

    ax = common.axes_or_new(ax, float(np.clip(2.5 + 0.2 * len(chosen), 5, 11)), 3.6)
    places, origin = np.arange(len(chosen)), references if difference else 0.0
    means, sds = np.array([(p.mean, p.sd) for p in chosen]).T
    is_size = np.array([p.kind in ("fluctuation", "drift") for p in chosen])
    above = Z_95 * sds
    below = np.where(is_size, np.minimum(above, means.clip(0)), above)  # a size is never negative
    dot = float(np.clip(0.6 * 72 * _inches(ax) / len(chosen), 2, 5))
    looks = {"fmt": "o", "color": common.ESTIMATE, "markersize": dot, "elinewidth": dot / 3.5}
    ax.errorbar(places, means - origin, [below, above], label="Estimate, 95% interval", **looks)
    if difference:
        ax.axhline(0, color=common.REFERENCE, linewidth=1, zorder=1)
    elif reference is not None:
        dash = {"color": common.REFERENCE, "markersize": 2.6 * dot, "zorder": 1}
        ax.plot(places, references, "_", label="Reference", **dash)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    noun = "Coupling" if all(p.kind == "coupling" for p in chosen) else "Value"
    ax.set_ylabel(common.titled("Estimate - reference" if difference else noun, units.pop()))
    _name_places(ax, estimate, chosen)
    common.add_title(ax, estimate)
    ax.grid(axis="y", alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _chosen(estimate: "Estimate", wanted: str | Iterable[str] | None) -> list[Parameter]:
    if wanted is None:
        couplings = common.families([p for p in estimate.parameters if p.kind == "coupling"])
        chosen = [p for family in sorted(couplings, key=len) for p in couplings[family]]
    else:
        chosen, families = [], common.families(estimate.parameters)
        for name in [wanted] if isinstance(wanted, str) else wanted:
            if name not in estimate and name not in families:
                raise common.unknown("parameters", name, list(families))
            chosen += [estimate[name]] if name in estimate else families[name]
    if not chosen:
        raise FormatError("parameters: must name at least one parameter to draw; got none")
    return chosen


def _inches(ax: Any) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def _name_places(ax: Any, estimate: "Estimate", chosen: list[Parameter]) -> None:
    """As many as can be read, with a line between one family and the next."""
    names = estimate.qubit_names
    every = int(np.ceil(len(chosen) / (_LABELS_AN_INCH * _inches(ax))))
    places = range(0, len(chosen), every if every == 1 else 2 * every)
    shown = [chosen[place] for place in places]
    lines = [
        [p.name, *([written(sorted(p.qubits), names, 2)] if names and p.qubits else [])]
        for p in shown
    ]
    widest = max(len(line) for own in lines for line in own)
    fits = (widest + 1) * len(shown) < _CHARACTERS_AN_INCH * _inches(ax)
    texts = ["\n".join(own) if fits else common.bracketed(*own) for own in lines]
    ax.set_xticks(places, texts, rotation=0 if fits else 90, fontsize="small", **common.AS_TEXT)
    ax.set_xlim(-0.7 - len(chosen) / 100, 1.01 * len(chosen) - 0.3)
    runs = [len(list(run)) for _, run in itertools.groupby(chosen, common.family_of)]
    if len(runs) <= min(_MOST_BANDS, len(chosen) / 2):
        for end in np.cumsum(runs)[:-1]:
            ax.axvline(end - 0.5, color="grey", alpha=0.4, linewidth=0.8)
