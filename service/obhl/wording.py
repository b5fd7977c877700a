"""Phrases that warnings share."""

from collections.abc import Sequence

from obhl.model import Model


def listed(names: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and c", or "a, b and 12 more"."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def listed_qubits(labels: Sequence[int]) -> str:
    """Such as "qubit 3", or "qubits 3 and 5"."""
    return f"qubit{'s' * (len(labels) > 1)} {listed([str(label) for label in labels])}"


def time_unit(model: Model) -> str:
    """With a space before it; empty if the experiment has no units."""
    units = model.definition.units
    return f" {units.time}" if units and units.time else ""


def gigabytes(size: float) -> str:
    return f"{float(f'{size / 1e9:.2g}'):,g} GB"
