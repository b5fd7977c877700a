"""What the plots share: their axes, their colours and the kinds of parameter."""

import re
from typing import TYPE_CHECKING, Any

from obhl_client.errors import FormatError
from obhl_client.optional import required
from obhl_client.schemas.estimate import Parameter
from obhl_client.terms import reads_as_term

if TYPE_CHECKING:
    from obhl_client.estimate import Estimate

ESTIMATE, REFERENCE, MEASURED, ALARM = "#1f66b0", "#d9730d", "#1c2430", "#b3261e"

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text that holds a user's, in which matplotlib would take $ for mathematics."""


def pyplot() -> Any:
    return required("matplotlib.pyplot", "Drawing an estimate")


def axes_or_new(ax: Any, width: float, height: float) -> Any:
    """The size is in inches."""
    if ax is not None:
        return ax
    return pyplot().subplots(figsize=(width, height), layout="constrained")[1]


def bracketed(text: str, aside: str = "") -> str:
    return f"{text} ({aside})" if aside else text


def titled(text: str, unit: str | None) -> str:
    return bracketed(text, (unit or "").replace("us", "µs"))


def heading(estimate: "Estimate") -> tuple[str, dict[str, Any]]:
    """A title and its looks. A figure travels without its table, so it carries the warnings."""
    codes = ", ".join(dict.fromkeys(warning.code for warning in estimate.warnings))
    text = estimate.experiment + " (simulated)" * estimate.simulated
    looks = {"fontsize": "medium", **AS_TEXT}
    return (f"{text}\nWarning: {codes}", looks | {"color": ALARM}) if codes else (text, looks)


def add_title(ax: Any, estimate: "Estimate") -> None:
    text, looks = heading(estimate)
    ax.set_title(text, loc="left", **looks)


def family_of(parameter: Parameter) -> str:
    """Its name without its qubits: `ZZ` for `Z0 Z1`, and `decay` for `decay/0`."""
    owner, slash, last = parameter.name.rpartition("/")
    if reads_as_term(last):
        return owner + slash + re.sub("[0-9 ]", "", last)
    if last.isdigit():
        return owner
    return re.sub("(_[0-9]+)+$", "", parameter.name)  # J_0_1 and J_0_2 are of one family


def families(parameters: list[Parameter]) -> dict[str, list[Parameter]]:
    found: dict[str, list[Parameter]] = {}
    for parameter in parameters:
        found.setdefault(family_of(parameter), []).append(parameter)
    return found


def unknown(field: str, given: object, known: list[str]) -> FormatError:
    offered = ", ".join(known) or "it has none"
    return FormatError(f"{field}: must be the estimate's ({offered:.200}); got {given!r:.80}")
