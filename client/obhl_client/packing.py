"""Single shots as base64 bit planes: the layout that `PackedShots` describes."""

import base64
import binascii

import numpy as np
from numpy.typing import ArrayLike, NDArray


def encode_plane(bits: ArrayLike) -> str:
    """Pack a (shots, qubits) array of 0 and 1."""
    packed = np.packbits(np.asarray(bits, dtype=bool), axis=1, bitorder="little")
    return base64.b64encode(packed.tobytes()).decode()


def decode_plane(text: str, shots: int, qubits: int) -> NDArray[np.uint8]:
    """Return the plane still packed, with shape (shots, ceil(qubits / 8))."""
    try:
        raw = base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError) as error:
        raise ValueError(f"must be base64 ({error})") from None
    width = -(-qubits // 8)
    if len(raw) != shots * width:
        raise ValueError(
            f"{shots} shots of {qubits} qubits take {shots * width} bytes; got {len(raw)}"
        )
    plane = np.frombuffer(raw, dtype=np.uint8).reshape(shots, width)
    if qubits % 8 and (plane[:, -1] >> (qubits % 8)).any():
        raise ValueError(
            f"bits beyond the {qubits} qubits must be 0; got some set (the first qubit is the least"
            " significant bit of a shot's first byte)"
        )
    return plane
