"""Warnings about what the data leave open: scale, sign, and parameters that they cannot move."""

from collections.abc import Iterator

import numpy as np

from obhl.inference.constraints.anchor import calibrated_control_on, is_steady
from obhl.inference.diagnosis.wording import listed
from obhl.inference.posterior import Posterior
from obhl.model import Model
from obhl_client.schemas.estimate import EstimateWarning

_UNMOVED = 0.99  # of the prior sd


def scale_from_prior(model: Model, posterior: Posterior) -> Iterator[EstimateWarning]:
    probes = [factor.probe for factor in posterior.best.expansion.factors]
    if not probes or not all(is_steady(model, probe) for probe in probes):
        return
    sign_open = len(posterior.modes) > 1
    if not sign_open and any(calibrated_control_on(model, probe) for probe in probes):
        return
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
    """Where all probes are steady, `scale_from_prior` says this already."""
    factors = posterior.best.expansion.factors
    if len(posterior.modes) == 1 or all(is_steady(model, factor.probe) for factor in factors):
        return
    between = (posterior.offsets**2).sum(axis=0)
    torn = [model.names[i] for i in np.flatnonzero(between > posterior.sd**2 / 2)]
    if torn:
        yield EstimateWarning(
            code="ambiguous",
            message=f"{len(posterior.modes)} distinct Hamiltonians fit about equally well. They"
            f" differ in {listed(torn)}, whose error bars span them all. Shorter times, other bases"
            " or a prior that gives the signs would tell them apart.",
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
