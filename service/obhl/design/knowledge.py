"""What is known when the next measurement is chosen."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.design.candidates import Reading, Work
from obhl.inference import Fit
from obhl.inference.evidence import Evidence
from obhl.inference.factor import Block
from obhl.inference.likelihood import can_simulate
from obhl.model import Model, Probe
from obhl_client.schemas.recommendation import Measurement

_UNTOUCHED, _NUDGE = 1e-3, 0.3  # in sd


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The heaviest mode of a posterior, the means of its `rivals`, and the data behind them.

    `draw` is one plausible set of parameters, for probes that the data say little about: at a mean
    of zero, nothing would seem to move. `longest_time` is the longest that a likelihood has seen.
    If `patient`, every time counts as safe, as it will once the posterior has narrowed. In a
    `rehearsal`, `mean` is taken for the truth, and nothing is explored.
    """

    model: Model
    mean: Floats
    sd: Floats
    draw: Floats
    covariance_times: Callable[[Floats], Floats] | None = None
    information: Mapping[Probe, Sequence[Block]] = field(default_factory=dict)
    longest_time: float = 0.0
    rivals: Sequence[Floats] = ()
    evidence: Mapping[Probe, Evidence] = field(default_factory=dict)
    reserved: Mapping[Probe, Sequence[Work]] = field(default_factory=dict)
    patient: bool = False
    rehearsal: bool = False

    @classmethod
    def of(cls, fit: Fit, reserved: Sequence[Measurement], rng: np.random.Generator) -> "Knowledge":
        model, (best, *rivals) = fit.model, fit.posterior.modes
        parts = zip(best.expansion.factors, best.expansion.linearisations, strict=True)
        times = [t or 0.0 for e in fit.evidence if can_simulate(model, e.probe) for t in e.pooled]
        return cls(
            model,
            best.mean,
            best.sd,
            draw=best.mean + best.sd * rng.standard_normal(len(best.mean)),
            covariance_times=best.covariance_times if rivals else fit.covariance_times,
            information={factor.probe: part.information for factor, part in parts},
            longest_time=max(times, default=0.0) if fit.settled else 0.0,
            rivals=[rival.mean for rival in rivals],
            evidence={evidence.probe: evidence for evidence in fit.evidence},
            reserved=by_probe(model, reserved, "reserved"),
        )

    @property
    def shots_so_far(self) -> int:
        return sum(evidence.shots for evidence in self.evidence.values())

    @property
    def off_centre(self) -> Floats:
        """The mean, but away from zeros that the data left alone: there, squares have no slope."""
        nudge = _NUDGE * (self.draw - self.mean)
        return np.asarray(self.mean + nudge * (abs(self.mean) < _UNTOUCHED * self.sd))

    def shots(self, probe: Probe) -> int:
        return self.evidence[probe].shots if probe in self.evidence else 0

    def dynamics(self, probe: Probe, parameters: Floats) -> Floats:
        """With no rate or chance below zero."""
        slots, dynamics = self.model.slots, np.asarray(self.model.mixing(probe) @ parameters)
        positive = slice(slots.decay.start, slots.flip.stop)
        dynamics[positive] = np.maximum(dynamics[positive], 0)
        return dynamics

    def covariance(self, probe: Probe, slots: Ints) -> Floats:
        """Between some slots of the probe's dynamics."""
        if self.covariance_times is None:
            return np.diag(self.variance(probe)[slots])
        mixing = self.model.mixing(probe)[slots]
        return np.asarray(mixing @ self.covariance_times(mixing.T.toarray()))

    def variance(self, probe: Probe) -> Floats:
        """Of the probe's dynamics, were the parameters uncorrelated."""
        return np.asarray(self.model.mixing(probe).power(2) @ self.sd**2)


def by_probe(
    model: Model, measurements: Iterable[Measurement], name: str
) -> dict[Probe, list[Work]]:
    work = defaultdict(list)
    for i, m in enumerate(measurements):
        labels = m.qubits or model.register.labels
        letters = sorted(
            zip(model.register.positions(labels, f"{name}[{i}].qubits"), m.bases, strict=True)
        )
        reading = Reading(tuple(q for q, _ in letters), "".join(basis for _, basis in letters))
        work[model.probe(m.preparation, m.controls, f"{name}[{i}]")].append(
            Work(m.time, reading, m.shots)
        )
    return dict(work)
