"""The warning that the data contradict the model: where, and what is likely to be behind it."""

from collections.abc import Iterator, Sequence

from obhl.inference.diagnosis.conflicts import Conflict
from obhl.inference.diagnosis.explanation import Explanation
from obhl.inference.diagnosis.misfit import Tests
from obhl.model import Model
from obhl.wording import listed, listed_qubits
from obhl_client.schemas.estimate import EstimateWarning

_REVERSED = (
    "The bit strings seem to be in reversed order: character i must belong to qubits[i], where"
    " Qiskit puts the first qubit last. Retract those batches and post them again, reversed."
)
_UNEXPLAINED = (
    "There is no explanation: no term, rate, fluctuation or error that was tried takes away most of"
    " it. Look for drift, a wrong initial state or pulse, and noise that the model cannot describe."
)


def model_misfit(
    model: Model,
    tests: Tests | None,
    conflicts: Sequence[Conflict],
    found: Explanation | None,
    backwards: bool,
    unexplained: str = _UNEXPLAINED,
) -> Iterator[EstimateWarning]:
    """`tests` is None if there is no misfit. `backwards` says that the bits seem reversed."""
    if tests is None:
        if backwards:
            message = f"Outcomes depend on how other qubits were read. {_REVERSED}"
            yield EstimateWarning(code="model_misfit", message=message)
        return
    found = None if backwards else found
    blamed = (found and found.qubits) or {q for own in conflicts for q in own.positions}
    labels = sorted(model.register.labels_of(list(blamed or tests.worst_qubits)))
    sharpest = f": {conflicts[0].what}" if conflicts else ""
    sentences = [
        "The data contradict the model (chi-square per degree of freedom"
        f" {tests.misfit.ratio:.2f}), {_where(tests, labels)}{sharpest}.",
        _REVERSED if backwards else _advice(model, found) if found else unexplained,
        "Error bars are widened, and still not to be trusted.",
    ]
    yield EstimateWarning(
        code="model_misfit",
        message=" ".join(sentences),
        parameters=found.names if found else [],
        qubits=labels,
        patch=found.patch if found else None,
    )


def _where(tests: Tests, labels: Sequence[int]) -> str:
    qubits = f"most around {listed_qubits(labels)}"
    probes = [f"{probe} ({tests.by_probe[probe].ratio:.2f})" for probe in tests.failed_probes]
    return f"{qubits} and in {listed(probes, 3)}" if probes and len(tests.by_probe) > 1 else qubits


def _advice(model: Model, found: Explanation) -> str:
    advice = (
        f"Adding {found.what} would bring that to {found.ratio:.2f}. Apply this warning's `patch`,"
        " and the stored batches are fitted again."
    )
    if not (names := found.names):
        return advice
    fault = "differ from its expression" if names[0] in model.index else "be missing from the model"
    others = f", then {listed(names[1:])}" if names[1:] else ""
    return f"Likeliest to {fault} is {names[0]}{others}. {advice}"
