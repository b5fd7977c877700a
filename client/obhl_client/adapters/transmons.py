"""What the definitions from a Qiskit backend and from a Qibolab platform share."""

from collections.abc import Iterable, Sequence
from typing import Any

from obhl_client.models import Uncertain, idle_transmons


def idle_definition(
    name: str,
    labels: Sequence[int],
    edges: Iterable[Sequence[int]],
    edge_seconds: float,
    *,
    detuning: Uncertain,
    zz: Uncertain,
    t1: float | None = None,
    t2: float | None = None,
) -> dict[str, Any]:
    """`idle_transmons` on these qubits, coupled or not, with a `time_offset` of two edges."""
    definition = idle_transmons(name, edges, detuning=detuning, zz=zz, t1=t1, t2=t2, qubits=labels)
    offset = round(2e6 * edge_seconds, 6)
    return definition | {"time_offset": {"mean": offset, "sd": offset}}
