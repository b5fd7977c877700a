"""Whether the data have put the model to any test, over all that the lab could have measured.

A design that is best for the goal has about as many settings as unknowns, and any model fits it.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from obhl.inference.diagnosis.futility import futility
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.played import shown
from obhl.inference.factors.workspace import Workspace
from obhl.model import Model
from obhl.model.offers import PROPOSED
from obhl.pauli import LETTERS
from obhl.wording import listed, time_unit
from obhl_client.schemas.estimate import EstimateWarning


def unchecked(
    workspace: Workspace, evidence: Sequence[Evidence], freedom: float, settings: DiagnosisSettings
) -> Iterator[EstimateWarning]:
    """For a goal that is reached, by data with these degrees of `freedom` to spare."""
    model, share = workspace.model, settings.least_checked_share
    definition, lab = model.definition, model.definition.lab
    preparations, sequences = Counter[str](), Counter[str]()
    for own in evidence:
        preparations[own.probe.preparation] += own.shots
        sequences[own.probe.sequence] += own.shots
    own_names = [name for name in definition.preparations if not name.startswith(PROPOSED)]
    neglected = _neglected({name: preparations.get(name, 0) for name in own_names}, share)
    neglected = [name for name in neglected if not futility(workspace, name)]
    # Of many preparations, three put the model to much the same test as all would.
    is_enough = len(preparations.keys() - neglected) >= 3 and freedom >= settings.convincing_freedom
    wanted = [f"the preparation {name}" for name in neglected if not is_enough]
    if len(lab.sequences) > 1:
        names = _neglected({name or "": sequences[name or ""] for name in lab.sequences}, share)
        wanted += [f"the sequence {name}" if name else "without a sequence" for name in names]
    if lab.settings or lab.ranges:
        wanted += _neglected(_by_setting(model, evidence), share)
    wanted += _times_and_bases(model, evidence, freedom < settings.least_spare_rows, share)
    if wanted:
        yield EstimateWarning(
            code="unchecked",
            message="The goal is reached, but these data could hardly show a wrong model. To test"
            f" it, measure {listed(wanted)}, each with a few percent of the shots so far. Or take"
            " out of the definition what the lab cannot do.",
        )


def _neglected(shots: Mapping[str, float], share: float) -> list[str]:
    """Those with less than this share of an even part."""
    even = sum(shots.values()) / max(len(shots), 1)
    return [name for name, own in shots.items() if own < share * even]


def _by_setting(model: Model, evidence: Sequence[Evidence]) -> dict[str, float]:
    """Up to four settings that lie far apart. Shots count for the nearest of them."""
    names, offered = list(model.definition.controls), model.offered_controls
    points = np.array([[own.get(name, 0.0) for name in names] for own in offered])
    scale, chosen = np.ptp(points, axis=0).clip(1e-9), [int(abs(points).sum(axis=1).argmax())]

    def distances(point: Sequence[float]) -> list[float]:
        return [float(np.linalg.norm((points[k] - point) / scale)) for k in chosen]

    for _ in range(3):
        gaps = [min(distances(point)) for point in points]
        chosen += [int(np.argmax(gaps))] * (max(gaps) > 0)
    shots = np.zeros(len(chosen))
    for own in evidence:
        on = dict(own.probe.controls) | dict(own.probe.shape.drives)
        shots[np.argmin(distances([on.get(name, 0.0) for name in names]))] += own.shots
    words = (", ".join(f"{name} = {a:g}" for name, a in offered[k].items() if a) for k in chosen)
    return {f"with {own or 'no control'}": n for own, n in zip(words, shots, strict=True)}


def _times_and_bases(
    model: Model, evidence: Sequence[Evidence], is_saturated: bool, share: float
) -> Iterator[str]:
    """The earlier half of the times; and with hardly a row to spare, any that are left."""
    lab, by_time, letters = model.definition.lab, Counter[float](), np.zeros(3)
    for own in evidence:
        for time, pooled in own.data.pooled.items():
            firsts = pooled.observables.offsets[:-1][pooled.observables.weights == 1]
            letters += pooled.sums.shots[firsts[:, None] + np.arange(3)].sum(axis=0)
            if time is not None and getattr(time, "time", time) is not None:
                by_time[float(shown([time])[0])] += pooled.shots
    if half := max(by_time, default=0.0) / 2:
        early = sum(shots for time, shots in by_time.items() if time <= half)
        if early < share * by_time.total() / 2 and min(lab.times or [0]) <= half:
            yield f"times below {half:.3g}{time_unit(model)}"
        elif is_saturated and (lab.times is None or len(lab.times) > len(by_time)):
            yield "further times"
    unread = [letter for letter in lab.letters if not letters[LETTERS.index(letter) - 1]]
    if is_saturated and unread and letters.any():
        yield f"in the bas{'e' if unread[1:] else 'i'}s {listed(unread)}"
