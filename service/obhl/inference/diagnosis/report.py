"""Every check on a fit, gathered."""

from collections.abc import Sequence
from dataclasses import dataclass

from obhl.inference.diagnosis import identifiability, misfit, unused
from obhl.inference.evidence import Evidence
from obhl.inference.posterior import Posterior
from obhl.model import Model, Probe
from obhl_client.schemas.estimate import EstimateWarning, Goodness, Misfit


@dataclass(frozen=True)
class Diagnosis:
    """`widening` is the factor on every sd."""

    misfit: Misfit | None
    by_probe: dict[Probe, Goodness]
    widening: float
    warnings: list[EstimateWarning]


def diagnose(model: Model, evidence: Sequence[Evidence], posterior: Posterior) -> Diagnosis:
    best = posterior.best
    overall = Misfit(**misfit.overall(best).model_dump()) if best.expansion.factors else None
    warnings, widening = [], 1.0
    if overall is not None and misfit.contradicts(best):
        widening = overall.ratio**0.5
        message = (
            f"The data contradict the model (chi-square per degree of freedom {overall.ratio:.2f})."
            " Error bars are widened, and still not to be trusted."
        )
        warnings.append(EstimateWarning(code="model_misfit", message=message))
    warnings += [
        *identifiability.scale_from_prior(model, posterior),
        *identifiability.rival_modes(model, posterior),
        *identifiability.unidentified(model, posterior),
        *unused.times_too_sparse(evidence),
        *unused.unused_records(evidence),
    ]
    return Diagnosis(overall, misfit.by_probe(best), widening, warnings)
