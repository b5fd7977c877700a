"""The shots that enter no equation yet, and what would complete one."""

import numpy as np

from obhl.counts.observables import Observables
from obhl.counts.pooled import Read
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.constraint.tiling import Tiling
from obhl.inference.factors.evidence import ProbeData
from obhl.pauli import mask_of
from obhl.wording import listed

ByRead = dict[tuple[int, Read], int]  # by the time's number, and by what was read


def by_read(data: ProbeData, tiling: Tiling, observables: Observables) -> ByRead:
    """A shot is used if some string that it shows enters a residual, or another factor has it."""
    unused: ByRead = {}
    for t, (pooled, used) in enumerate(zip(data.series.values(), tiling.used, strict=True)):
        supports = [observables.masks[s] for s in np.unique(observables.support_of[used]) if s]
        counted = mask_of(data.counted_at(tiling.times[t]).tolist())
        for read, shots in pooled.reads.items():
            if read.has_axes:
                is_used = False
            elif read.parity is None:
                is_used = any(not mask & ~read.mask for mask in supports)
            else:
                is_used = (number := observables.number(read.parity)) is not None and used[number]
            if not is_used and not read.mask & counted:
                unused[t, read] = shots
    return unused


def what_is_missing(tiling: Tiling, rows: Rows, t: int, read: Read) -> str:
    register, observables = rows.equations.model.register, rows.equations.observables
    time = tiling.times[t]
    when = "" if time is None else f" at time {time:.4g}"
    if read.has_axes:
        return f"needs bases{when}, as only a simulation can use other axes"
    if read.parity is not None:
        number, term = observables.number(read.parity), register.term(read.parity)
        if number is None:
            return f"has the parity of {term}, which is in no equation of this model"
        if not tiling.measured[t, number]:
            return (
                f"has only the parity of {term}{when}; to undo asymmetric readout error, measure"
                " each of its parts too"
            )
    if missing := _fewest_missing(tiling, rows, t, read):
        terms = [register.term(observables.pauli(number)) for number in missing]
        return f"needs {listed(terms)} measured too{when}"
    if rows.steady:
        return "has bases that complete no equation"
    if any(time in (gap.start, gap.end) for gap in tiling.undersampled):
        return f"needs times closer to {time:.4g}"
    return f"needs the same bases at another time near {time:.4g}"


def _fewest_missing(tiling: Tiling, rows: Rows, t: int, read: Read) -> list[int]:
    """The least that would complete an equation on the qubits read; nothing if one is complete."""
    is_near = np.array([bool(row.mask & read.mask) for row in rows.equations.rows], dtype=bool)
    near = np.flatnonzero(is_near & (np.diff(rows.needs.indptr) > 0))
    if not len(near):
        return []
    needs, lacking = rows.needs[near] > 0, ~tiling.measured[t]
    fewest = needs[[int((needs @ lacking.astype(int)).argmin())]].toarray()[0]
    return np.flatnonzero(fewest & lacking).tolist()
