"""Each bit's outcomes by its own basis and by that of the bit opposite it in the record.

A qubit's outcomes cannot depend on how another is read. If a bit follows the opposite basis instead
of its own, the bit strings were written backwards.
"""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Ints
from obhl.counts.records import Shots


def crosstabs(records: Sequence[Shots], most_random_shots: int) -> Ints:
    """Shots, indexed [qubit position, own basis, opposite basis, outcome]."""
    table = np.zeros((len(records[0].readout), 3, 3, 2), dtype=np.int64)
    for record in records:
        if record.parity_only or record.axes is not None or len(record.qubits) < 2:
            continue
        qubits, bases = np.array(record.qubits), record.codes()[:most_random_shots] - 1
        outcomes = record.outcomes()
        if record.bases is None:
            np.add.at(table, (qubits, bases, bases[:, ::-1], outcomes[: len(bases)]), 1)
        else:
            ones = outcomes.sum(0, np.int64) if record.counts is None else record.counts @ outcomes
            table[qubits, bases[0], bases[0, ::-1]] += np.array([record.total - ones, ones]).T
    return table
