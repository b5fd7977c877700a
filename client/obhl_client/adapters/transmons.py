"""What the definitions from a Qiskit backend and from a Qibolab platform share."""

from collections.abc import Iterable, Sequence
from typing import Any

from obhl_client.models import Uncertain, idle_transmons
from obhl_client.terms import parse_term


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
    # The builder knows a qubit by its edges, so each gets one to a qubit that is then left out.
    spare = max(labels) + 1
    bonds = [*edges, *((label, spare) for label in labels)]
    definition = idle_transmons(name, bonds, detuning=detuning, zz=zz, t1=t1, t2=t2)
    terms, offset = definition["hamiltonian"]["terms"], round(2e6 * edge_seconds, 6)
    return definition | {
        "qubits": sorted(labels),
        "hamiltonian": {
            "terms": {t: own for t, own in terms.items() if spare not in parse_term(t)}
        },
        "preparations": {"plus": {"kind": "quench", "state": "+" * len(labels)}},
        "time_offset": {"mean": offset, "sd": offset},
    }
