"""One look for all the figures. The colours can be told apart with colour blindness."""

from typing import Any

PRINTED, OURS, NULL_VECTOR, PRIOR, TRUTH = "#D55E00", "#0072B2", "#CC79A7", "#8A8A8A", "#000000"
SERIES = ("#E69F00", "#009E73", "#0072B2", "#5D3A9B")
METHODS = {"printed": "Algorithm 1 as printed", "ours": "OBHL's update"}
METHOD_COLOURS = {"printed": PRINTED, "ours": OURS}
STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "savefig.dpi": 150,
}
