"""Curves for records that were read along axes: each qubit's mean outcome, and the fit's."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from obhl.arrays import Floats
from obhl.counts.axes import axis_means
from obhl.counts.moments import standardised
from obhl.errors import InputError
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.played import shown
from obhl.inference.factors.workspace import Workspace
from obhl.inference.learner.predictions import Forecaster, Spread
from obhl.pauli import Pauli
from obhl_client.schemas.estimate import Curve


def axis_curves(
    workspace: Workspace, evidence: Sequence[Evidence], spread: Spread
) -> Iterator[Curve]:
    """The axes change from point to point, so the line runs through the measured times alone."""
    for own in evidence:
        every, probe = [time or 0.0 for time in own.data.pooled], own.probe
        sums = np.array([pooled.along_axes for pooled in own.data.pooled.values()])
        means, sds, shots, axes = axis_means(sums)
        for q in np.flatnonzero(np.isfinite(means).any(axis=0)).tolist():
            at = np.flatnonzero(np.isfinite(means[:, q]))
            times, fitted = [every[i] for i in at], np.zeros(0)
            with suppress(InputError):  # too late to simulate
                asked = [(probe, t, Pauli.from_letters({q: p})) for t in times for p in "XYZ"]
                bloch: Floats = Forecaster(workspace, asked, False).means(spread.mode.mean)
                fitted = (bloch.reshape(-1, 3) * axes[at, q]).sum(axis=1)
            points = means[at, q], sds[at, q], shots[at, q]
            residuals = standardised(*points, fitted) if len(fitted) else fitted
            yield Curve(
                preparation=probe.preparation,
                controls=dict(probe.controls),
                sequence=probe.sequence or None,
                observable=f"axis {workspace.model.register.labels[q]}",
                times=shown(times).tolist(),
                means=means[at, q].tolist(),
                sds=sds[at, q].tolist(),
                residuals=residuals.tolist(),
                misfit=float(np.mean(residuals**2)) if len(fitted) else None,
                fitted_times=shown(times)[: len(fitted)].tolist(),
                fitted_means=fitted.tolist(),
            )
