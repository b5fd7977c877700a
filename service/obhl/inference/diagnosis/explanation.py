"""What would take away most of a misfit, if anything that was tried would."""

from collections.abc import Sequence
from dataclasses import dataclass

from obhl.arrays import Floats
from obhl.inference.diagnosis.conflicts import Conflict
from obhl.inference.diagnosis.missing import Suspect
from obhl.inference.diagnosis.remedies import Patch, Remedy, prior, remedies
from obhl.inference.diagnosis.trials import Trial, Trials
from obhl.inference.search import SearchSettings
from obhl.wording import listed


@dataclass(frozen=True, eq=False)
class Explanation:
    """Adding `what`, by this `patch`, would `shift` the parameters and leave this `ratio`.

    `names` are the parameters that are likeliest to be missing, on `qubits` if those are few.
    """

    what: str
    patch: Patch
    names: list[str]
    qubits: tuple[int, ...]
    shift: Floats
    ratio: float


def explain(
    original: Trial,
    conflicts: Sequence[Conflict],
    suspects: Sequence[Suspect],
    search: SearchSettings,
    may_try: bool,
) -> Explanation | None:
    """A term is taken on the word of the score test only where it cannot be tried.

    A likelihood that has not settled would credit it with the step that is still to go.
    """
    tests, settings, workspace = original.tests, original.settings, original.workspace
    qubits, terms = (
        tests.failed_qubits(workspace.model),
        [_remedy(original, own) for own in suspects],
    )
    if conflicts and workspace.model.size > settings.small_qubits:
        qubits = sorted({q for own in conflicts for q in own.positions}) or qubits
    trials, found = Trials(original, qubits, search, settings.trial_seconds), None
    if (tests.failed or conflicts) and may_try:
        others = remedies(workspace.model, original.evidence, qubits, settings)
        found = trials.best(
            [*terms[: settings.most_terms_fitted], *others], next(iter(conflicts), None)
        )
    before, freedom = original.excess(qubits), tests.misfit.degrees_of_freedom
    noise = 2 * (2 * tests.freedom[qubits].sum()) ** 0.5
    is_untried = suspects and terms[0] not in trials.tried
    gain = (
        suspects[0].gain
        if is_untried and (original.mode.settled or not all(original.mode.expansion.graph.exact))
        else 0.0
    )
    if conflicts:
        before = max(before, conflicts[0].chi_square + noise)
    if found and before - found.excess(qubits) > gain:
        names, model = found.added(workspace.listed), found.workspace.listed
        if found.remedies[0] in terms:
            names = list(dict.fromkeys([*names, *(own.name for own in suspects)]))
        where = {q for name in names[:1] for q in model.parameters[model.index[name]].qubits}
        return Explanation(
            listed([remedy.what for remedy in found.remedies]),
            found.patch,
            names[: settings.most_named],
            tuple(sorted(where)) if found.remedies[0] in terms or len(names) == 1 else (),
            found.shift(original),
            found.tests.misfit.ratio,
        )
    # Within its own noise, an excess is no misfit that is left to explain.
    # A score that had to guess means is charged for them, and falls short of the true gain.
    is_exact = all(original.mode.expansion.graph.exact)
    if not gain or gain < settings.explains_enough * (before - noise) / (1 if is_exact else 2):
        return None
    first, ratio = (
        suspects[0],
        max(tests.misfit.ratio - gain / freedom, min(tests.misfit.ratio, 1.0)),
    )
    names = [own.name for own in suspects]
    return Explanation(terms[0].what, terms[0].patch, names, first.qubits, first.shift, ratio)


def _remedy(original: Trial, suspect: Suspect) -> Remedy:
    model, name = original.workspace.model, suspect.name
    sd = max(2 * abs(suspect.value) / model.angular, model.definition.hamiltonian.sd or 0.0)
    if name in model.index:
        own = {"mean": float(model.prior.mean[model.index[name]]), "sd": prior(0, sd)["sd"]}
        own["sd"] = max(own["sd"], float(model.prior.spread[model.index[name]]))
        return Remedy(f"a prior of its own for {name}", {"hamiltonian": {"terms": {name: own}}})
    return Remedy(f"the term {name}", {"hamiltonian": {"terms": {name: prior(0, sd)}}})
