"""Records turned into sums of Pauli outcomes, 64 shots at a time by XOR and popcount."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Bytes, Ints, Words
from obhl.cores import together
from obhl.counts.observables import Observables
from obhl.counts.readout import distortion
from obhl.counts.records import Shots
from obhl.counts.sums import PairSums, PauliSums
from obhl.pauli import Pauli

_Sums = tuple[Ints, Ints, PairSums]


def pauli_sums(observables: Observables, records: Sequence[Shots]) -> PauliSums:
    """Pool records that share a probe, a time and a readout calibration. Axes show no string."""
    fixed = [record for record in records if record.bases and not record.parity_only]
    sums_a_record = len(observables.pairs[0]) + len(observables.masks)
    group = max(1, observables.settings.sums_at_once // sums_a_record)
    groups = (fixed[i : i + group] for i in range(0, len(fixed), group))
    parts = together(lambda some: _fixed_bases(observables, some), groups)
    parts += [_changing_bases(observables, record) for record in records if record.is_changing]
    parts.append(_parities_alone(observables, [r for r in records if r.parity_only]))
    shots, totals = np.sum([part[:2] for part in parts], axis=0)
    pairs = sum((part[2] for part in parts if len(part[2].keys)), PairSums.empty())
    return PauliSums(shots, totals, pairs, distortion(observables, records[0].readout, shots))


def _fixed_bases(observables: Observables, records: Sequence[Shots]) -> _Sums:
    qubits = observables.graph.size
    codes = np.zeros((qubits, len(records)), dtype=np.int64)
    planes, multiplicities, starts = [], [], []
    words = 0
    for r, record in enumerate(records):
        codes[list(record.qubits), r] = record.codes()[0]
        starts.append(words)
        for multiplicity, outcomes in _layers(record):
            planes.append(_qubit_planes(outcomes, record.qubits, qubits))
            multiplicities.append(np.full(planes[-1].shape[1], multiplicity))
            words += planes[-1].shape[1]
    plane, weights = np.hstack(planes), np.concatenate(multiplicities)
    shots = np.array([record.total for record in records])

    def totals(parities: Words) -> Ints:
        ones = np.bitwise_count(parities)
        counted = ones if weights.max() == 1 else ones * weights
        return np.asarray(shots - 2 * np.add.reduceat(counted, starts, axis=1, dtype=np.int64))

    parities = plane[observables.qubits[:, 0]]
    for column in observables.qubits.T[1:]:
        parities ^= plane[column]
    first, second = observables.pairs
    step = max(1, observables.settings.words_at_once // words)
    products = np.zeros((len(first), len(records)), dtype=np.int64)
    for i in range(0, len(first), step):
        products[i : i + step] = totals(
            parities[first[i : i + step]] ^ parities[second[i : i + step]]
        )

    numbers, singles = observables.measured_by(codes), totals(parities)
    seen = numbers >= 0
    both = seen[first] & seen[second]
    columns = np.broadcast_arrays(shots, singles[first], singles[second], products)
    pairs = PairSums.gathered(
        (numbers[first] * observables.size + numbers[second])[both],
        np.stack([column[both] for column in columns], axis=1),
    )
    per_support = np.broadcast_to(shots, seen.shape)
    return (
        _added(observables, numbers[seen], per_support[seen]),
        _added(observables, numbers[seen], singles[seen]),
        pairs,
    )


def _layers(record: Shots) -> Iterator[tuple[int, Bytes]]:
    """Counts in binary: layers of single outcomes, each standing for a power of two shots."""
    outcomes = record.outcomes()
    if record.counts is None:
        yield 1, outcomes
        return
    for bit in range(int(record.counts.max()).bit_length()):
        if (rows := record.counts >> bit & 1 > 0).any():
            yield 1 << bit, outcomes[rows]


def _qubit_planes(outcomes: Bytes, read: Sequence[int], qubits: int) -> Words:
    """One row of shots for each qubit, and a last one of zeros for padded supports."""
    packed = np.packbits(np.ascontiguousarray(outcomes.T), axis=1)
    planes = np.zeros((qubits + 1, -(-len(outcomes) // 64) * 8), dtype=np.uint8)
    planes[list(read), : packed.shape[1]] = packed
    return planes.view(np.uint64)


def _changing_bases(observables: Observables, record: Shots) -> _Sums:
    """Here a pair of supports shows up to 729 pairs of strings. One histogram over the shots
    finds all their sums, where a popcount would pass over the shots once for each.
    """
    states = _support_states(observables, record)
    supports = np.flatnonzero(states[:, 0] >= 0)
    widths = 2 * 3**observables.weights
    signed = np.zeros(2 * observables.size, dtype=np.int64)
    for s in supports:
        start = 2 * observables.offsets[s]
        signed[start : start + widths[s]] = np.bincount(states[s], minlength=widths[s])
    keys, tables = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 4), dtype=np.int64)]
    for a, b in zip(*observables.pairs, strict=True):
        if states[a, 0] < 0 or states[b, 0] < 0:
            continue
        joint = np.bincount(states[a] * widths[b] + states[b], minlength=widths[a] * widths[b])
        table = joint.reshape(-1, 2, widths[b] // 2, 2).transpose(0, 2, 1, 3).reshape(-1, 4)
        seen = np.flatnonzero(table.any(axis=1))
        word_a, word_b = np.divmod(seen, widths[b] // 2)
        offsets = observables.offsets
        keys.append((offsets[a] + word_a) * observables.size + offsets[b] + word_b)
        tables.append(table[seen])
    signs = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    pairs = PairSums.gathered(np.concatenate(keys), np.vstack(tables) @ signs)
    return signed[::2] + signed[1::2], signed[::2] - signed[1::2], pairs


def _support_states(observables: Observables, record: Shots) -> NDArray[np.int16]:
    """For each support and shot, twice the word shown plus its parity; -1 if not read out."""
    shape = (observables.graph.size + 1, record.total)
    digits, bits = np.zeros(shape, dtype=np.uint8), np.zeros(shape, dtype=np.uint8)
    digits[list(record.qubits)] = record.codes().T - 1
    bits[list(record.qubits)] = record.outcomes().T
    states = np.zeros((len(observables.masks), record.total), dtype=np.int16)
    for i, column in enumerate(observables.qubits.T):
        states += digits[column] * np.int16(2 * 3**i)
        states ^= bits[column]
    read = np.isin(observables.qubits, [*record.qubits, observables.graph.size]).all(axis=1)
    states[~read] = -1
    return states


def _parities_alone(observables: Observables, records: Sequence[Shots]) -> _Sums:
    shots, totals = np.zeros((2, observables.size), dtype=np.int64)
    for record in records:
        number = observables.number(parity_string(record))
        if number is not None and record.counts is not None:
            shots[number] += record.total
            totals[number] += record.total - 2 * (record.counts @ record.outcomes()[:, 0])
    return shots, totals, PairSums.empty()


def parity_string(record: Shots) -> Pauli:
    return Pauli.from_letters(dict(zip(record.qubits, record.bases or "", strict=True)))


def _added(observables: Observables, numbers: Ints, values: Ints) -> Ints:
    sums = np.zeros(observables.size, dtype=np.int64)
    np.add.at(sums, numbers, values)
    return sums
