"""Stim's samples. `qubits[i]` is the label of the circuit's measurement i."""

import numpy as np
from numpy.typing import ArrayLike

from obhl_client.adapters.arrays import from_bits
from obhl_client.adapters.decoding import (
    Positions,
    bit_string,
    byte_table,
    from_strings,
    labelled,
    little_endian_bits,
    width_of,
)
from obhl_client.errors import FormatError
from obhl_client.outcomes import Outcomes


def from_stim_samples(samples: ArrayLike, qubits: Positions) -> Outcomes:
    """`sampler.sample(shots)`."""
    return from_bits(samples, qubits)


def from_stim_b8(packed: bytes | ArrayLike, qubits: Positions) -> Outcomes:
    """`sampler.sample(shots, bit_packed=True)`, or the bytes of a `b8` file."""
    width = width_of(qubits)
    if isinstance(packed, bytes):
        size = -(-width // 8)
        if not size or len(packed) % size:
            raise FormatError(f"packed: must hold {size} bytes for each shot; got {len(packed)}")
        packed = np.frombuffer(packed, dtype=np.uint8).reshape(-1, size)
    return labelled(
        little_endian_bits(byte_table(packed, width, "packed"), width, "packed"), qubits
    )


def from_stim_01(text: str, qubits: Positions) -> Outcomes:
    """The text of a `01` file."""
    return from_strings(text.split(), qubits, bit_string)


def from_stim_hits(text: str, qubits: Positions) -> Outcomes:
    """The text of a `hits` file, unstripped: an empty line is a shot of all zeros."""
    return from_strings(text.splitlines(), qubits, _spell_hits)


def _spell_hits(line: str, width: int) -> str:
    hits = line.strip().split(",") if line.strip() else []
    bits = ["0"] * width
    for hit in hits:
        if not hit.isdecimal() or hit != str(int(hit)) or int(hit) >= width:
            raise FormatError(f"a hit must be an index below {width}; got {line!r:.100}")
        bits[int(hit)] = "1"
    return "".join(bits)
