"""Which slips in the wiring account for what was read.

An account is at most one slip that changes *what* each bit measures, then any inverted signs, then
the qubits that are still wrong. The best has the fewest of the last, and then the fewest faults.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obhl_client.schemas.recommendation import Measurement
from obhl_client.wiring.report import WiringFault

Account = tuple[WiringFault, ...]
Means = NDArray[np.float64]
Indices = NDArray[np.intp]

_Z = 2
_SLIPS = {
    "mirrored_bits": "The bits are mirrored: the leftmost must belong to qubits[0]. Qiskit has it"
    " rightmost, which obhl_client.adapters undo.",
    "mirrored_bases": "The bases are mirrored: bases[i] must be applied to qubits[i].",
    "mirrored_state": "The state is mirrored: state[i] must be prepared on the definition's qubit"
    " i, as listed. Bases and bits that are both mirrored look the same.",
    "exchanged_xy": "X and Y are exchanged, in the readout or in the preparation.",
    "ignored_bases": "The bases are ignored: every qubit is read in Z.",
}


@dataclass(frozen=True)
class Readings:
    """One entry for each qubit of each measurement. Qubits are positions in `labels`."""

    labels: Sequence[int]
    measurements: Sequence[Measurement]
    vectors: Means  # of each state: (states, qubits, 3)
    state: Indices
    measurement: Indices
    qubit: Indices
    axis: Indices
    mirror: Indices  # the entry at the other end of the same measurement
    mean: Means

    @classmethod
    def of(
        cls,
        labels: Sequence[int],
        states: Mapping[str, Means],
        measurements: Sequence[Measurement],
        means: Sequence[Means],
    ) -> "Readings":
        position, names = {label: i for i, label in enumerate(labels)}, list(states)
        entries: list[tuple[int, ...]] = []
        for number, each in enumerate(measurements):
            bases = each.bases or ""
            start, last = names.index(each.preparation), len(entries) + len(bases) - 1
            for i, (label, basis) in enumerate(zip(each.qubits or labels, bases, strict=True)):
                entries.append((start, number, position[label], "XYZ".index(basis), last - i))
        vectors = np.array(list(states.values()))
        state, measurement, qubit, axis, mirror = np.array(entries).T
        mean = np.concatenate(means)
        return cls(labels, measurements, vectors, state, measurement, qubit, axis, mirror, mean)

    @property
    def seen(self) -> Means:
        """Each mean as the nearest of +1, 0 and -1, which allows for errors in 1 shot of 4."""
        return np.round(self.mean.clip(-1, 1))

    def expected(self, qubit: Indices | None = None, axis: Indices | None = None) -> Means:
        """The means if each entry really measured this qubit and axis; NaN where unknown."""
        return self.vectors[
            self.state, self.qubit if qubit is None else qubit, self.axis if axis is None else axis
        ]

    def first_wrong(self) -> str | None:
        expected = self.expected()
        wrong = np.flatnonzero(np.isfinite(expected) & (expected != self.seen))
        if not len(wrong):
            return None
        entry = wrong[0]
        asked = self.measurements[self.measurement[entry]]
        return (
            f"Known states are misread. After {asked.preparation!r}, qubit"
            f" {self.labels[self.qubit[entry]]} read in {'XYZ'[self.axis[entry]]} must give 1 in"
            f" {(1 - expected[entry]) / 2:.0%} of shots;"
            f" got {np.clip((1 - self.mean[entry]) / 2, 0, 1):.0%}."
        )


def simplest_accounts(readings: Readings) -> list[Account]:
    """All that tie. With sound wiring, that is one account with no faults."""
    accounts = [(*slip, *_other_faults(readings, expected)) for slip, expected in _slips(readings)]
    if not accounts[0]:
        return [()]

    def cost(account: Account) -> tuple[int, int]:
        return sum(len(f.qubits) for f in account if f.kind == "unexplained"), len(account)

    least = min(map(cost, accounts))
    return [account for account in accounts if cost(account) == least]


def _slips(readings: Readings) -> Iterator[tuple[Account, Means]]:
    """Each slip with the means that it would give, and first of all none."""
    qubit, axis, mirror = readings.qubit, readings.axis, readings.mirror
    yield (), readings.expected()
    under = {
        "mirrored_bits": readings.expected(qubit[mirror], axis[mirror]),
        "mirrored_bases": readings.expected(axis=axis[mirror]),
        "mirrored_state": readings.expected(qubit=len(readings.labels) - 1 - qubit),
        "exchanged_xy": readings.expected(axis=np.where(axis == _Z, _Z, 1 - axis)),
        "ignored_bases": readings.expected(axis=np.full_like(axis, _Z)),
    }
    for kind, expected in under.items():
        yield (WiringFault(kind, tuple(readings.labels), _SLIPS[kind]),), expected
    source = _sources(readings)
    if (source != mirror).any() and (moved := np.flatnonzero(qubit[source] != qubit)).size:
        holds = {readings.labels[qubit[e]]: readings.labels[qubit[source[e]]] for e in moved}
        listed = "; ".join(f"qubit {q}'s bit holds qubit {other}" for q, other in holds.items())
        fault = WiringFault("permuted_bits", tuple(holds), f"The bits are out of order: {listed}.")
        yield (fault,), readings.expected()[source]


def _sources(readings: Readings) -> Indices:
    """For each entry, the one of the same measurement whose pattern of fixed bits it shows."""
    regions = defaultdict(list)
    for number, measurement in enumerate(readings.measurements):
        entries = np.flatnonzero(readings.measurement == number)
        regions[tuple(measurement.qubits or ())].append(entries)
    expected, seen = np.abs(readings.expected()), np.abs(readings.seen)
    source = np.arange(len(seen))
    for rows in map(np.array, regions.values()):  # entries by measurement and column
        owner = {expected[column].tobytes(): column for column in rows.T}
        for column in rows.T:
            source[column] = owner.get(seen[column].tobytes(), column)
    return source


def _other_faults(readings: Readings, expected: Means) -> Iterator[WiringFault]:
    """What is still wrong if `expected` is what each entry really measures."""
    seen, known, fixed = readings.seen, np.isfinite(expected), np.abs(expected) == 1
    should_be_fixed = np.abs(readings.expected()) == 1
    inverted, unexplained = defaultdict(list), []
    for position, label in enumerate(readings.labels):
        own = readings.qubit == position
        signs = {
            basis: set((seen * expected)[own & fixed & (readings.axis == axis)])
            for axis, basis in enumerate("XYZ")
        }
        if (
            (np.abs(seen) != np.abs(expected))[own & known].any()
            or any(len(each) > 1 for each in signs.values())
            or (should_be_fixed[own].any() and not fixed[own].any())  # noise is no evidence
        ):
            unexplained.append(label)
        elif bases := "".join(basis for basis, each in signs.items() if each == {-1}):
            throughout = {1} not in signs.values() and "Z" in bases
            inverted[None if throughout else bases].append(label)
    for where, qubits in inverted.items():
        yield WiringFault("inverted", tuple(qubits), _inversion(qubits, where), where)
    if unexplained:
        yield WiringFault(
            "unexplained",
            tuple(unexplained),
            f"Qubits {unexplained} fit no known slip. Check their preparation, basis changes and"
            " declared `readout`, and that `time` is too short for them to turn.",
        )


def _inversion(qubits: list[int], bases: str | None) -> str:
    if bases is None:
        return f"Qubits {qubits} are inverted: bit 0 must stand for the state 0, eigenvalue +1."
    return (
        f"Qubits {qubits} are inverted in {' and '.join(bases)}: the states +, r and 0 must give"
        " bit 0. To read X apply h; to read Y apply sdg, then h."
    )
