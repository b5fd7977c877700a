"""What a definition could gain that real devices have, each as a merge patch.

Priors are wide on the scale of the latest time T: a rate of 2/T leaves little of a signal, and a
fluctuation that turns four radians by then leaves less.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.evidence import Evidence
from obhl.model import Model

Patch = dict[str, Any]


class Remedy(NamedTuple):
    """`what` it adds, in words that follow "adding"."""

    what: str
    patch: Patch


def prior(mean: float, sd: float) -> dict[str, float]:
    return {"mean": float(f"{mean:.2g}"), "sd": float(f"{sd:.2g}")}


def remedies(
    model: Model, evidence: Sequence[Evidence], qubits: Sequence[int], settings: DiagnosisSettings
) -> Iterator[Remedy]:
    """Those that the model lacks on these `qubits`, as far as the evidence could show them."""
    quenches = [own.data for own in evidence if own.factors and not own.data.context.is_steady]
    if not (latest := max((float(t or 0) for own in quenches for t in own.pooled), default=0.0)):
        latest = np.inf
    known = [own.context for own in quenches if own.context.start is not None]
    if np.isfinite(latest):
        yield from _rates(model, qubits, prior(0, 2 / latest))
    if not known:
        return
    yield from _readout(model, qubits, settings.readout_sd)
    if np.isfinite(latest):
        if len(known) == len(evidence):
            yield from _fluctuations(model, evidence, qubits, latest, settings)
        if model.definition.time_offset is None:
            fastest = max(own.frequency(own.prior_mean**2 + own.prior_variance) for own in known)
            yield Remedy(
                "a time offset", {"time_offset": prior(0, min(0.5 / (fastest or 1.0), latest / 10))}
            )
    for what, field, size in (
        ("flips of the starting state", "state_error", settings.state_error),
        ("errors in every mean of the starting state", "state_sd", settings.state_sd),
    ):
        lacking = (own.probe.preparation for own in known if not getattr(own.preparation, field))
        if patch := {name: {field: size} for name in lacking}:
            yield Remedy(what, {"preparations": patch})


def _rates(model: Model, qubits: Sequence[int], wide: dict[str, float]) -> Iterator[Remedy]:
    for rate in ("decay", "dephasing", "excitation"):
        lacking = [q for q in model.register.labels_of(qubits) if f"{rate}/{q}" not in model.index]
        if lacking and (rate != "excitation" or any(n.startswith("decay/") for n in model.names)):
            by_label = wide if len(lacking) == model.size else {str(q): wide for q in lacking}
            yield Remedy(rate, {"dissipation": {rate: by_label}})


def _readout(model: Model, qubits: Sequence[int], sd: float) -> Iterator[Remedy]:
    patch: Patch = {}
    for q, label in zip(qubits, model.register.labels_of(qubits), strict=True):
        for side, mean in zip(("p1_given_0", "p0_given_1"), model.readout[q].tolist(), strict=True):
            if f"{side}_error/{label}" not in model.index:
                patch.setdefault(str(label), {})[side] = {"mean": mean, "sd": sd}
    if patch:
        yield Remedy("uncertain readout errors", {"readout": patch})


def _fluctuations(
    model: Model,
    evidence: Sequence[Evidence],
    qubits: Sequence[int],
    latest: float,
    settings: DiagnosisSettings,
) -> Iterator[Remedy]:
    """Of each qubit's frequency, of the controls' terms, and of the most shared parameters."""
    rates = np.zeros(len(model.names))  # the most that a change of 1 in each moves some term
    for context in (own.data.context for own in evidence):
        for slopes in (context.map.jacobian(model.prior.off_centre), model.mixing(context.probe)):
            rates = np.maximum(rates, abs(context.strengths @ slopes).max(axis=0).toarray().ravel())

    def of(names: Sequence[str], shape: str) -> Patch:
        each = (
            rates[model.index[name]] if name in model.index else model.angular for name in names
        )
        sizes = [prior(0.5 / latest / rate, 2 / latest / rate) for rate in each]
        return {
            "fluctuations": {
                n: {"shape": shape, "size": s} for n, s in zip(names, sizes, strict=True)
            }
        }

    noisy = model.definition.fluctuations
    is_open = [
        rate > 0 and name not in noisy for name, rate in zip(model.names, rates, strict=True)
    ]
    labels = model.register.labels_of(qubits)
    fields = [
        f"N{q}" if f"N{q}" in model.index and f"Z{q}" not in model.index else f"Z{q}"
        for q in labels
    ]
    if fields := [name for name in fields if name not in model.index or is_open[model.index[name]]]:
        absent = {name: {"mean": 0.0, "sd": 0.0} for name in fields if name not in model.index}
        terms = {"hamiltonian": {"terms": absent}} if absent else {}
        yield Remedy("a Gaussian spread of the qubits' frequencies", of(fields, "gaussian") | terms)
        yield Remedy(
            "jumps of the qubits' frequencies from shot to shot", of(fields, "two_point") | terms
        )
    open_ = [p for p, own in zip(model.parameters, is_open, strict=True) if own]
    drives = [
        p.name
        for p in open_
        if p.kind == "control" and not p.expression and {*p.qubits} <= {*qubits}
    ]
    if 0 < len(drives) <= settings.most_fluctuations_tried:
        yield Remedy("a spread of the controls' strengths", of(drives, "gaussian"))
    uses = np.bincount(model.prior.derived.sources, minlength=len(model.names))
    is_allowed = ~model.behind("readout", "fluctuation")
    named = (p.name for p in open_ if p.kind == "parameter" and is_allowed[model.index[p.name]])
    for name in sorted(named, key=lambda name: -uses[model.index[name]])[
        : settings.most_fluctuations_tried
    ]:
        yield Remedy(f"a spread of {name} from shot to shot", of([name], "gaussian"))
