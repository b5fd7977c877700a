"""Warnings about what the data leave open: scale, sign, and parameters that they cannot move."""

from collections.abc import Iterator

import numpy as np

from obhl.inference.constraints.anchor import calibrated_control_on
from obhl.inference.diagnosis.wording import listed
from obhl.inference.posterior import Posterior
from obhl.model import Model
from obhl_client.schemas.estimate import EstimateWarning

_UNMOVED = 0.99  # of the prior sd


def _is_unanchored(model: Model, posterior: Posterior) -> bool:
    probes = [factor.probe for factor in posterior.best.expansion.factors]
    calibrated = (calibrated_control_on(model, probe) for probe in probes)
    return bool(probes) and posterior.only_steady and not any(calibrated)


def scale_from_prior(model: Model, posterior: Posterior) -> Iterator[EstimateWarning]:
    if not _is_unanchored(model, posterior):
        return
    sign_open = len(posterior.modes) > 1
    couplings = posterior.best.mean[model.couplings]
    direction = couplings / (np.linalg.norm(couplings) or 1.0)
    yield EstimateWarning(
        code="scale_from_prior",
        message="Steady states fix only the ratios between couplings, so their overall scale rests"
        " on the prior."
        + (" Their sign is open too, and the error bars span both signs." if sign_open else "")
        + " Measure with a calibrated control on and off, or add a quench.",
        direction=dict(zip(model.names, direction.tolist(), strict=False)),
    )


def rival_modes(model: Model, posterior: Posterior) -> Iterator[EstimateWarning]:
    """Without an anchor, `scale_from_prior` says this already."""
    if len(posterior.modes) == 1 or _is_unanchored(model, posterior):
        return
    between = (posterior.offsets**2).sum(axis=0)
    torn = [model.names[i] for i in np.flatnonzero(between > posterior.sd**2 / 2)]
    if torn:
        yield EstimateWarning(
            code="ambiguous",
            message=f"{len(posterior.modes)} distinct Hamiltonians fit about equally well. They"
            f" differ in {listed(torn)}, whose error bars span them all. Shorter times, other bases"
            " or controls, or a prior that gives the signs would tell them apart.",
            parameters=torn,
        )


def unidentified(model: Model, posterior: Posterior) -> Iterator[EstimateWarning]:
    """Couplings, rates and goal terms whose error bar is still the prior's."""
    if not posterior.best.expansion.factors:
        return
    wanted = np.array([parameter.kind in ("coupling", "rate") for parameter in model.parameters])
    wanted[model.goal] = True
    unmoved = wanted & (model.prior.sd > 0) & (posterior.best.sd > _UNMOVED * model.prior.sd)
    if names := [model.names[i] for i in np.flatnonzero(unmoved)]:
        yield EstimateWarning(
            code="unidentified",
            message=f"The data so far cannot move {listed(names)}: there the estimate is still the"
            " prior. Other preparations, controls or bases may, or more shots if the prior is"
            " tight.",
            parameters=names,
        )
