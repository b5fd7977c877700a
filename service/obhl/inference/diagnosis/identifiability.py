"""Warnings about what the data leave open: scale, sign, and parameters that they cannot move."""

from collections.abc import Iterator, Sequence

import numpy as np

from obhl.arrays import Bools
from obhl.inference.factors.evidence import Evidence
from obhl.inference.graph import Posterior
from obhl.model import Model, Probe
from obhl.wording import listed
from obhl_client.schemas.estimate import EstimateWarning


def calibrated_control_on(model: Model, probe: Probe) -> bool:
    """Whether the probe has a control whose strength is known to a third or better."""
    for name, _ in probe.controls:
        own = [p.owner == name and p.kind == "control" for p in model.parameters]
        if np.linalg.norm(model.prior.mean[own]) > 3 * np.linalg.norm(model.prior.spread[own]):
            return True
    return False


def _named(model: Model, chosen: Bools) -> list[str]:
    """As far as they are listed."""
    own = (model.parameters[i] for i in np.flatnonzero(chosen))
    return [parameter.name for parameter in own if parameter.kind not in ("variance", "start")]


def is_unanchored(model: Model, evidence: Sequence[Evidence], posterior: Posterior) -> bool:
    probes = [own.probe for own in evidence if own.factors]
    calibrated = (calibrated_control_on(model, probe) for probe in probes)
    return bool(probes) and posterior.ignores_scale and not any(calibrated)


def scale_from_prior(
    model: Model, evidence: Sequence[Evidence], posterior: Posterior
) -> Iterator[EstimateWarning]:
    if not is_unanchored(model, evidence, posterior):
        return
    sign_open = len(posterior.modes) > 1
    couplings = posterior.reported[0].mean[model.couplings]
    direction = couplings / (np.linalg.norm(couplings) or 1.0)
    yield EstimateWarning(
        code="scale_from_prior",
        message="Steady states fix only the ratios between couplings, so their overall scale rests"
        " on the prior."
        + (" Their sign is open too, and the error bars span both signs." if sign_open else "")
        + " Measure with a calibrated control on and off, or add a quench.",
        direction=dict(zip(model.names, direction.tolist(), strict=False)),
    )


def rival_modes(
    model: Model, evidence: Sequence[Evidence], posterior: Posterior
) -> Iterator[EstimateWarning]:
    """Without an anchor, `scale_from_prior` says this already."""
    if not posterior.has_rivals or is_unanchored(model, evidence, posterior):
        return
    torn = _named(model, posterior.between > posterior.sd**2 / 2)
    count = len(posterior.modes) if len(posterior.modes) > 1 else "Several"
    if torn:
        yield EstimateWarning(
            code="ambiguous",
            message=f"{count} distinct Hamiltonians fit about equally well. They"
            f" differ in {listed(torn)}, whose error bars span them all. Shorter times, other bases"
            " or controls, or a prior that gives the signs would tell them apart.",
            parameters=torn,
        )


def unidentified(model: Model, posterior: Posterior, share: float) -> Iterator[EstimateWarning]:
    """Couplings, rates and goal terms whose error bar is still this `share` of the prior's."""
    wanted, best = model.behind("coupling", "rate"), posterior.reported[0]
    wanted[model.goal] = True
    before = model.prior.first_order_sd(best.mean)  # with the same slopes, so that they cancel
    is_flat = (before == 0) & (best.sd > share * model.prior.spread)
    unmoved = wanted & ((best.straight_sd > share * before) | is_flat)
    if names := _named(model, unmoved):
        yield EstimateWarning(
            code="unidentified",
            message=f"The data so far cannot move {listed(names)}: there the estimate is still the"
            " prior. Other preparations, controls or bases may, or more shots if the prior is"
            " tight.",
            parameters=names,
        )


def nonlinear(model: Model, posterior: Posterior, factor: float) -> Iterator[EstimateWarning]:
    """Parameters for which a mean and an sd are a poor summary, as an expression bends."""
    bent = posterior.bent(factor) | np.any([own.strays for own in posterior.reported], axis=0)
    if names := _named(model, bent):
        yield EstimateWarning(
            code="nonlinear",
            message=f"An expression bends or ends within the error bars of {listed(names)}, so the"
            " truth may lie well to one side. The error bars are widened for that, but are rough."
            " More data will straighten them, or parameters that the terms are linear in.",
            parameters=names,
        )
