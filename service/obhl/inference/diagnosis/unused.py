"""Warnings about shots that are stored but enter no equation yet."""

from collections.abc import Iterator, Sequence

import numpy as np

from obhl.counts.pooled import Read
from obhl.inference.diagnosis.wording import listed, time_unit
from obhl.inference.evidence import Evidence
from obhl_client.schemas.estimate import EstimateWarning

_MOST_PROBES_EXPLAINED = 3
_MOST_ROWS_TRIED = 200


def times_too_sparse(evidence: Sequence[Evidence]) -> Iterator[EstimateWarning]:
    declined = {
        e.probe: e.constraint.undersampled
        for e in evidence
        if (e.factor is None or e.factor.kind == "constraint") and e.constraint.undersampled
    }
    if not declined:
        return
    gaps = [gap for gaps in declined.values() for gap in gaps]
    unit = time_unit(evidence[0].model)
    widest = max(gaps, key=lambda gap: gap.end - gap.start)
    yield EstimateWarning(
        code="times_too_sparse",
        message=f"The times of {listed([str(probe) for probe in declined])} lie too far apart to"
        f" follow the evolution, as between {widest.start:.4g} and {widest.end:.4g}{unit}, so those"
        f" stretches are left out. Space them by {min(gap.spacing for gap in gaps):.2g}{unit} or"
        " less.",
    )


def unused_records(evidence: Sequence[Evidence]) -> Iterator[EstimateWarning]:
    waiting = [e for e in evidence if e.unused]
    if not waiting:
        return
    shots = sum(e.shots - e.shots_used for e in waiting)
    causes = [f"{e.probe} {_what_is_missing(e)}." for e in waiting[:_MOST_PROBES_EXPLAINED]]
    if others := [str(e.probe) for e in waiting[_MOST_PROBES_EXPLAINED:]]:
        causes.append(f"Shots of {listed(others)} wait too.")
    yield EstimateWarning(
        code="unused_records",
        message=f"{shots} shots are stored but cannot be used yet. {' '.join(causes)}",
    )


def _what_is_missing(evidence: Evidence) -> str:
    factor, register = evidence.constraint, evidence.model.register
    (time, read), observables = next(iter(evidence.unused)), factor.equations.observables
    t, when = factor.times.index(time), "" if time is None else f" at time {time:.4g}"
    if read.parity is not None:
        number, term = observables.number(read.parity), register.term(read.parity)
        if number is None:
            return f"has the parity of {term}, which is in no equation of this model"
        if not factor.measured[t, number]:
            return (
                f"has only the parity of {term}{when}; to undo asymmetric readout error, measure"
                " each of its parts too"
            )
    if missing := _fewest_missing(evidence, t, read):
        return f"needs {listed(missing)} measured too{when}"
    if factor.steady:
        return "has bases that complete no equation"
    if any(time in (gap.start, gap.end) for gap in factor.undersampled):
        return f"needs times closer to {time:.4g}"
    return f"needs the same bases at another time near {time:.4g}"


def _fewest_missing(evidence: Evidence, t: int, read: Read) -> list[str]:
    """The least that would complete an equation on the qubits read; nothing if one is complete."""
    factor = evidence.constraint
    equations = factor.equations
    near = [r for r, row in enumerate(equations.rows) if row.mask & read.mask][:_MOST_ROWS_TRIED]
    needs = [needed for row in near if len(needed := factor.needed_by(row))]
    lacking = [needed[~factor.measured[t, needed]] for needed in needs]
    fewest = min(lacking, key=len, default=np.zeros(0, dtype=np.int64))
    return [evidence.model.register.term(equations.observables.pauli(n)) for n in fewest.tolist()]
