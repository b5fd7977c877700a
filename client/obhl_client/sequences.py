"""Steps from sampled waveforms, and measurement axes from unitaries, as plain lists to post."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obhl_client.errors import FormatError
from obhl_client.schemas.sequences import AXIS_TOLERANCE

_ROUNDING = 1e-12  # of a waveform's largest value


def from_waveforms(
    times: ArrayLike, controls: Mapping[str, ArrayLike], *, hold: bool = False, tolerance: float = 0
) -> list[dict[str, Any]]:
    """Steps that join each control's samples at `times` by straight lines. A repeated time jumps.

    With `hold`, a sample lasts until the next time, as from a waveform generator, so there is one
    more time than there are samples. Samples on one line become one step, and so do those that
    miss it by at most `tolerance`, as a share of that control's largest amplitude.
    """
    moments = _real(times, "times")
    if len(moments) < 2 or (np.diff(moments) < 0).any():
        raise FormatError(f"times: must be two or more, ascending; got {moments!r:.100}")
    if not 0 <= tolerance < 1:
        raise FormatError(f"tolerance: must be from 0 to below 1; got {tolerance}")
    samples = np.zeros((len(moments) - hold, len(controls)))
    for column, (name, waveform) in zip(samples.T, controls.items(), strict=True):
        if len(values := _real(waveform, f"controls.{name}")) != len(column):
            raise FormatError(f"controls.{name}: needs {len(column)} samples; got {len(values)}")
        column[:] = values
    if hold:
        moments, samples = np.repeat(moments, 2)[1:-1], np.repeat(samples, 2, axis=0)
    allowed = max(tolerance, _ROUNDING) * abs(samples).max(axis=0)
    return [
        {
            "duration": float(moments[last] - moments[first]),
            "controls": {
                name: start if start == end else [start, end]
                for name, (start, end) in zip(
                    controls, samples[[first, last]].T.tolist(), strict=True
                )
            },
        }
        for first, last in _lines(moments, samples, allowed)
    ]


def axes_from_unitaries(unitaries: ArrayLike) -> list[Any]:
    """The direction n that is read if U is applied and then Z is read: n . sigma = U' Z U.

    `unitaries` has the shape (..., 2, 2), such as one for each qubit, and the result (..., 3).
    """
    try:
        matrices = np.asarray(unitaries, dtype=complex)
    except (TypeError, ValueError):
        raise FormatError(f"unitaries: must be an array; got {unitaries!r:.100}") from None
    if matrices.shape[-2:] != (2, 2):
        raise FormatError(f"unitaries: must each be 2 by 2; got the shape {matrices.shape}")
    miss = abs(matrices @ matrices.conj().swapaxes(-1, -2) - np.eye(2)).max(initial=0)
    if not miss <= AXIS_TOLERANCE:
        raise FormatError(f"unitaries: must be unitary; got U U' off the identity by {miss:.2g}")
    up, down = matrices[..., 0, 0].conj(), matrices[..., 0, 1].conj()  # the state that reads 0
    across = 2 * up.conj() * down
    axes = np.stack([across.real, across.imag, abs(up) ** 2 - abs(down) ** 2], axis=-1)
    return list((axes / np.linalg.norm(axes, axis=-1, keepdims=True)).tolist())


def _lines(
    times: NDArray[np.float64], samples: NDArray[np.float64], allowed: NDArray[np.float64]
) -> Iterator[tuple[int, int]]:
    """The first and last sample of each line. It is cut at its worst miss until none is too big."""
    pending = [(0, len(times) - 1)]
    while pending:
        first, last = pending.pop()
        if (span := times[last] - times[first]) == 0:
            continue
        shares = (times[first : last + 1, None] - times[first]) / span
        line = samples[first] + shares * (samples[last] - samples[first])
        misses = abs(samples[first : last + 1] - line)[1:-1] - allowed
        if (misses <= 0).all():
            yield first, last
        else:
            cut = first + 1 + int(misses.max(axis=1).argmax())
            pending += [(cut, last), (first, cut)]


def _real(values: ArrayLike, field: str) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise FormatError(
            f"{field}: must be a row of finite real numbers (give I and Q as two controls);"
            f" got {values!r:.100}"
        )
    return array.astype(float)
