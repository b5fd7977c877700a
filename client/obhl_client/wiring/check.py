"""Measurements whose outcomes are known, and the verdict on their records."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from obhl_client.adapters.arrays import from_counts
from obhl_client.core.wire import validated
from obhl_client.errors import FormatError, InvalidRequestError
from obhl_client.packing import decode_plane
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition, Prior, Quench, ReadoutPrior
from obhl_client.schemas.lab import Lab
from obhl_client.schemas.recommendation import Measurement
from obhl_client.wiring.accounts import Readings, simplest_accounts
from obhl_client.wiring.report import WiringReport
from obhl_client.wiring.states import bloch_vectors

_LEAST_SHOTS = 100  # a fair coin's mean then reaches 1/2 only at 5 sd
_OFF_AXIS = {"X": "Y", "Y": "X", "Z": "X"}


class WiringCheck:
    """Reads each qubit along its known state, which fixes its bit, and across it, which does not.

    The first shows signs. The second is done in a pattern that spells the qubit's position in
    binary, so that the order shows even in a state like `++`, in about log2(qubits) measurements.
    """

    def __init__(self, definition: Definition, shots: int, time: float) -> None:
        self._definition = definition
        self._states = _covering_states(definition)
        if not self._states:
            raise InvalidRequestError(
                "preparations: the wiring check needs a quench whose `state` is given and not"
                f" wholly entangled by its `gates`; got {list(definition.preparations)}"
            )
        controls = definition.lab.allowed_settings(definition.controls)[0]
        common = {"controls": controls, "time": time, "shots": shots}
        self.measurements = [
            validated(Measurement, common | setting) for setting in self._settings()
        ]
        if self.measurements[0].shots < _LEAST_SHOTS:
            raise InvalidRequestError(f"shots: must be at least {_LEAST_SHOTS}; got {shots}")

    def judge(self, records: Sequence[Record]) -> WiringReport:
        """`records` answer `measurements`, in their order."""
        labels = self._definition.labels
        means = [self._means(*pair) for pair in zip(self.measurements, records, strict=True)]
        readings = Readings.of(labels, self._states, self.measurements, means)
        simplest, *alternatives = simplest_accounts(readings)
        checked = (np.abs(list(self._states.values())) == 1).any(axis=0)
        letters = self._definition.lab.letters
        unchecked = {
            label: unseen
            for label, row in zip(labels, checked, strict=True)
            if (unseen := "".join(basis for basis in letters if not row["XYZ".index(basis)]))
        }
        return WiringReport(simplest, tuple(alternatives), unchecked, readings.first_wrong())

    def _settings(self) -> Iterator[dict[str, object]]:
        labels = self._definition.labels
        width = self._definition.lab.max_region or len(labels)
        for name, vectors in self._states.items():
            along = ["XYZ"[np.abs(v).argmax()] if np.isfinite(v).all() else "Z" for v in vectors]
            # The last region overlaps rather than shrinks, as a lone qubit shows no order.
            for start in range(0, len(labels), width):
                region = slice(max(min(start, len(labels) - width), 0), start + width)
                for bases in _readable(_patterns(along[region]), self._definition.lab):
                    yield {"preparation": name, "qubits": labels[region], "bases": bases}

    def _means(self, measurement: Measurement, record: Record) -> NDArray[np.float64]:
        """Each measured qubit's mean eigenvalue, with the declared readout errors undone."""
        qubits, held = measurement.qubits or [], record.qubits or self._definition.labels
        basis_of = dict(zip(held, record.bases or "", strict=False))
        if [basis_of.get(qubit) for qubit in qubits] != list(measurement.bases or ""):
            raise FormatError(
                f"measure: must read the qubits {qubits} in the bases {measurement.bases};"
                f" got {held} in {record.bases}"
            )
        if record.shots < _LEAST_SHOTS:
            raise FormatError(
                f"measure: must give at least {_LEAST_SHOTS} shots; got {record.shots}"
            )
        share_of_ones = dict(zip(held, _shares_of_ones(record, held), strict=True))
        readout = self._definition.readout
        return np.array(
            [_corrected_mean(share_of_ones[q], readout.get(str(q), ReadoutPrior())) for q in qubits]
        )


def _covering_states(definition: Definition) -> dict[str, NDArray[np.float64]]:
    """The Bloch vectors of each preparation that puts some qubit in a state that is new for it."""
    states, covered = {}, set[tuple[int, int, float]]()
    for name, preparation in definition.preparations.items():
        if isinstance(preparation, Quench):
            vectors = bloch_vectors(preparation, definition.labels)
            held = {(q, axis, vectors[q, axis]) for q, axis in np.argwhere(np.abs(vectors) == 1)}
            if held - covered:
                states[name] = vectors
                covered |= held
    return states


def _patterns(along: Sequence[str]) -> Iterator[str]:
    """Positions count from 1, so that every qubit is read across and a stuck bit shows."""
    yield "".join(along)
    for digit in range(len(along).bit_length()):
        yield "".join(
            _OFF_AXIS[basis] if position >> digit & 1 else basis
            for position, basis in enumerate(along, start=1)
        )


def _readable(patterns: Iterable[str], lab: Lab) -> list[str]:
    """The nearest that the lab can read. It may then see an order only in states like `01`."""
    words = list(patterns)
    if lab.bases == "global":
        return [letter * len(words[0]) for letter in lab.letters]
    if lab.letters == "XYZ":
        return words
    nearest = ("".join(b if b in lab.letters else lab.letters[0] for b in word) for word in words)
    return list(dict.fromkeys(nearest))


def _shares_of_ones(record: Record, qubits: list[int]) -> NDArray[np.float64]:
    if record.packed is None:
        outcomes = from_counts(record.counts or {}, qubits)
        bits, weights = outcomes.bits, outcomes.weights
    else:
        plane = decode_plane(record.packed.bits, record.shots, len(qubits))
        bits, weights = np.unpackbits(plane, axis=1, count=len(qubits), bitorder="little"), None
    return np.asarray(np.average(bits, axis=0, weights=weights))


def _corrected_mean(share_of_ones: float, readout: ReadoutPrior) -> float:
    """Only the service evaluates expressions, so an error given by one is not allowed for."""
    false_one, false_zero = (
        error.mean if isinstance(error, Prior) else 0.0 if isinstance(error, str) else error
        for error in (readout.p1_given_0, readout.p0_given_1)
    )
    contrast = 1 - false_one - false_zero
    return 1 - 2 * (share_of_ones - false_one) / contrast if contrast else 0.0
