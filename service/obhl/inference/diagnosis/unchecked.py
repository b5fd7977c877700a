"""Whether the data have put the model to any test, over all that the lab could have measured.

A design that is best for the goal has about as many settings as unknowns, and any model fits it.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from obhl.inference.diagnosis.futility import is_futile
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.planning import offered_probes, played_otherwise
from obhl.inference.factors.played import amplitudes, as_posted
from obhl.inference.factors.workspace import Workspace
from obhl.model import Model, Probe
from obhl.model.offers import PROPOSED
from obhl.model.probe import INLINE
from obhl.pauli import LETTERS
from obhl.wording import listed, time_unit
from obhl_client.schemas.estimate import EstimateWarning

T = TypeVar("T")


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
    for probe, _, pooled in played_otherwise(workspace, evidence):
        sequences[probe.sequence] += pooled.shots
    own_names = [name for name in definition.preparations if not name.startswith(PROPOSED)]
    offered = list(offered_probes(workspace, definition.preparations))

    def can_teach(**fields: object) -> bool:
        alike = (p for p in offered if all(getattr(p, k) == v for k, v in fields.items()))
        return not all(is_futile(workspace, probe) for probe in alike)

    neglected = _neglected({name: preparations[name] for name in own_names}, share)
    # Of many preparations, three put the model to much the same test as all would.
    is_enough = len(preparations.keys() - neglected) >= 3 and freedom >= settings.convincing_freedom
    wanted = [
        f"the preparation {n}" for n in neglected if not is_enough and can_teach(preparation=n)
    ]
    for name in _neglected({name or "": sequences[name or ""] for name in lab.sequences}, share):
        if can_teach(sequence=name):
            wanted.append(f"the sequence {name}" if name else "without a sequence")
    for on in _neglected(_by_setting(model, evidence), share) if lab.settings or lab.ranges else ():
        if can_teach(controls=on):
            wanted.append(
                "with " + (", ".join(f"{name} = {a:g}" for name, a in on) or "no control")
            )
    wanted += _times_and_bases(model, evidence, freedom < settings.least_spare_rows, share)
    if wanted:
        yield EstimateWarning(
            code="unchecked",
            message="The goal is reached, but these data could hardly show a wrong model. To test"
            f" it, measure {listed(wanted)}, each with a few percent of the shots so far. Or take"
            " out of the definition what the lab cannot do.",
        )


def _neglected(shots: Mapping[T, float], share: float) -> list[T]:
    """Those with less than this share of an even part."""
    even = sum(shots.values()) / max(len(shots), 1)
    return [name for name, own in shots.items() if own < share * even]


def _by_setting(
    model: Model, evidence: Sequence[Evidence]
) -> dict[tuple[tuple[str, float], ...], float]:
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
        for time, pooled in own.data.pooled.items():
            played = own.probe.sequence == INLINE
            point = amplitudes(model, own.probe.plain, time if played else None)
            shots[np.argmin(distances(point))] += pooled.shots
    return {Probe.of("", offered[k]).controls: n for k, n in zip(chosen, shots, strict=True)}


def _times_and_bases(
    model: Model, evidence: Sequence[Evidence], is_saturated: bool, share: float
) -> Iterator[str]:
    """The earlier half of the times; and with hardly a row to spare, any that are left."""
    lab, by_time, letters = model.definition.lab, Counter[float](), np.zeros(3)
    for own in evidence:
        for time, pooled in own.data.pooled.items():
            firsts = pooled.observables.offsets[:-1][pooled.observables.weights == 1]
            letters += pooled.sums.shots[firsts[:, None] + np.arange(3)].sum(axis=0)
            if time is not None and np.isfinite(posted := float(as_posted([time])[0])):
                by_time[posted] += pooled.shots
    if half := max(by_time, default=0.0) / 2:
        early = sum(shots for time, shots in by_time.items() if time <= half)
        if early < share * by_time.total() / 2 and min(lab.times or [0]) <= half:
            yield f"times below {half:.3g}{time_unit(model)}"
        elif is_saturated and (lab.times is None or len(lab.times) > len(by_time)):
            yield "further times"
    unread = [letter for letter in lab.letters if not letters[LETTERS.index(letter) - 1]]
    if is_saturated and unread and letters.any():
        yield f"in the bas{'e' if unread[1:] else 'i'}s {listed(unread)}"
