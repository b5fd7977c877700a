"""Ideal outcomes turned into records, by way of readout error."""

import numpy as np

from obhl.arrays import Bytes, Floats, Ints
from obhl_client.packing import encode_plane
from obhl_client.schemas.batch import PackedShots

WIDEST_COUNTED = 16


def misread_bits(bits: Bytes, readout: Floats, rng: np.random.Generator) -> Bytes:
    """`readout` has (p1_given_0, p0_given_1) for each column of `bits`."""
    for q in np.flatnonzero(readout.any(axis=1)):
        bits[:, q] ^= rng.random(len(bits)) < readout[q, bits[:, q]]
    return bits


def misread_chances(chances: Floats, readout: Floats) -> Floats:
    """The same for a joint distribution, with an axis for each qubit."""
    for q in np.flatnonzero(readout.any(axis=1)):
        up, down = readout[q]
        confusion = np.array([[1 - up, down], [up, 1 - down]])
        chances = (confusion @ chances.reshape(2**q, 2, -1)).reshape(chances.shape)
    return chances


def tally(bits: Bytes) -> Ints:
    """How often each outcome occurred, with the first qubit as the most significant bit."""
    return np.bincount(bits @ (1 << np.arange(bits.shape[1])[::-1]))


def counts(occurrences: Ints, width: int) -> dict[str, int]:
    seen = np.flatnonzero(occurrences)
    pairs = zip(seen.tolist(), occurrences[seen].tolist(), strict=True)
    return {f"{outcome:0{width}b}": count for outcome, count in pairs}


def packed(bits: Bytes, codes: Bytes | None = None) -> PackedShots:
    """Give `codes` if the bases change from shot to shot."""
    x, z = (None, None) if codes is None else (encode_plane(codes & 1), encode_plane(codes & 2))
    return PackedShots(shots=len(bits), bits=encode_plane(bits), x=x, z=z)
