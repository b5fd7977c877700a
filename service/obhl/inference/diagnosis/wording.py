"""Phrases that warnings share."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 6) -> str:
    """ "a, b and c", or "a, b and 12 more"."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
