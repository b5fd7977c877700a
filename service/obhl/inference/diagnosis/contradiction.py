"""The warning that the data contradict the model: where, and what is likely to be behind it."""

from collections.abc import Iterator, Sequence

from obhl.inference.diagnosis import bit_order
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.missing import Suspect
from obhl.inference.diagnosis.wording import listed
from obhl.inference.evidence import Evidence
from obhl.inference.solver import Solution
from obhl.model import Model
from obhl_client.schemas.estimate import EstimateWarning

_EXPLAINS_MOST = 0.6  # of the excess chi-square
_EXPLAINS_LITTLE = 0.15
_GROSS_RATIO = 3.0  # beyond it the score test, being linear, is no sure guide
_REVERSED = (
    "The bit strings seem to be in reversed order: character i must belong to qubits[i], where"
    " Qiskit puts the first qubit last. Retract those batches and post them again, reversed."
)
_OTHER_CAUSES = (
    "Other causes are drift, a wrong initial state or readout calibration, and noise that the"
    " model lacks."
)


def model_misfit(
    model: Model,
    evidence: Sequence[Evidence],
    best: Solution,
    tests: Tests | None,
    found: Sequence[Suspect],
) -> Iterator[EstimateWarning]:
    backwards = bit_order.follows_opposite_bases(evidence)
    if tests is None or not (tests.failed or found):
        if backwards:
            message = f"Outcomes depend on how other qubits were read. {_REVERSED}"
            yield EstimateWarning(code="model_misfit", message=message)
        return
    excess = max(best.chi_square - best.degrees_of_freedom, 1.0)
    explained = found[0].gain / excess if found else 0.0
    is_gross = tests.misfit.ratio > _GROSS_RATIO
    if not backwards and tests.fails_overall and (is_gross or explained < _EXPLAINS_MOST):
        backwards = bit_order.fits_when_mirrored(model, evidence, tests.misfit.ratio)
    names = [] if backwards else [suspect.name for suspect in found]
    qubits = tests.worst_qubits
    if names and found[0].qubits and explained > _EXPLAINS_LITTLE:
        qubits = list(found[0].qubits)
    labels = sorted(model.register.labels_of(qubits))
    sentences = [
        "The data contradict the model (chi-square per degree of freedom"
        f" {tests.misfit.ratio:.2f}), {_where(tests, labels)}.",
        *([_REVERSED] if backwards else _causes(names, explained)),
        "Error bars are widened, and still not to be trusted.",
    ]
    yield EstimateWarning(
        code="model_misfit", message=" ".join(sentences), parameters=names, qubits=labels
    )


def _where(tests: Tests, labels: Sequence[int]) -> str:
    qubits = f"most around qubit{'s' * (len(labels) > 1)} {listed([str(q) for q in labels])}"
    probes = [f"{probe} ({tests.by_probe[probe].ratio:.2f})" for probe in tests.failed_probes]
    return f"{qubits} and in {listed(probes, 3)}" if probes and len(tests.by_probe) > 1 else qubits


def _causes(names: Sequence[str], explained: float) -> list[str]:
    if not names:
        return ["No missing term stands out.", _OTHER_CAUSES]
    others = f", then {listed(names[1:])}" if names[1:] else ""
    advice = "Add it to the definition, and the stored batches are fitted again."
    if explained < _EXPLAINS_LITTLE:
        advice = f"That would explain little of the misfit. {_OTHER_CAUSES}"
    return [f"Likeliest to be missing from the model is {names[0]}{others}.", advice]
