"""What the design asks of a kind of factor: what it could use, and what that would tell."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts.pooled import Pooled
from obhl.inference.factors.context import Context
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.played import amplitudes, shown
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Block
from obhl.memo import cached_property
from obhl.model import Model, Probe
from obhl.model.probe import INLINE
from obhl.model.sequences import uses_time
from obhl_client.schemas.definition import Quench
from obhl_client.schemas.lab import Lab


class Reading(NamedTuple):
    """Qubit positions that are read out together, with a basis for each."""

    qubits: tuple[int, ...]
    bases: str


class Work(NamedTuple):
    """A measurement of some probe, on qubit positions."""

    time: float | None
    reading: Reading
    shots: int


def offered_probes(workspace: Workspace, preparations: Iterable[str]) -> Iterator[Probe]:
    """All that `lab` allows with these. One that the definition lacks is a proposed known state."""
    model = workspace.model
    for on, name in itertools.product(model.offered_controls, preparations):
        own = model.definition.preparations.get(name)
        is_known = own is None or (isinstance(own, Quench) and own.state is not None)
        for sequence in model.definition.lab.sequences:
            if is_known or sequence is None:
                yield workspace.plays.named(Probe.of(name, on), sequence)


def played_otherwise(
    workspace: Workspace, evidence: Iterable[Evidence]
) -> Iterator[tuple[Probe, float | None, Pooled]]:
    """Records with their own steps, each with the offered probe and the time that it is most like.

    A lab that rounds or smooths what it is asked for posts such records. Were they not counted, its
    probes would never seem explored, and its checks ever further overdue.
    """
    for own in (own for own in evidence if own.probe.sequence == INLINE):
        model, probe = workspace.model, own.probe
        offered = list(offered_probes(workspace, [probe.preparation]))
        alike = [other for other in offered if bool(other.shape.middle) == bool(probe.shape.middle)]
        offered = alike or offered
        points = np.array([amplitudes(model, other) for other in offered])
        scale = np.ptp(points, axis=0).clip(1e-9)
        for time, pooled in own.data.pooled.items():
            gaps = abs(points - amplitudes(model, probe, time)) / scale
            nearest = offered[gaps.sum(axis=1).argmin()]
            is_timed = not nearest.sequence or uses_time(model.sequences[nearest.sequence])
            yield nearest, float(shown([time])[0]) if is_timed else None, pooled


def readable(lab: Lab, words: Sequence[str]) -> list[str]:
    """These bases, all on the same qubits, or the nearest that the lab has."""
    if lab.bases == "global":
        return [letter * len(words[0]) for letter in lab.letters]
    lacking = [letter for letter in "XYZ" if letter not in lab.letters]
    swaps = [dict.fromkeys(map(ord, lacking), letter) for letter in lab.letters]
    return (
        list(dict.fromkeys(w.translate(s) for w in words for s in swaps))
        if lacking
        else list(words)
    )


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known when the next measurement is chosen.

    `mean` and `sd` are the heaviest mode's, and `rivals` the means of the others. `draw` is one
    plausible set of parameters, for probes that the data say little about: at a mean of zero,
    nothing would seem to move. `covariances` gives the posterior covariance on each block of a
    probe's `information`. `longest_time` is the longest at which phases have been followed.
    `reserved` work is on its way. If `patient`, every time counts as safe, as it will once the
    posterior has narrowed. In a `rehearsal`, `mean` is the truth, and nothing is explored.
    """

    workspace: Workspace
    mean: Floats
    sd: Floats
    draw: Floats
    covariance_times: Callable[[Floats], Floats] | None = None
    information: Mapping[Probe, Sequence[Block]] = field(default_factory=dict)
    covariances: Callable[[Probe], Sequence[Block]] = lambda probe: ()
    longest_time: float = 0.0
    rivals: Sequence[Floats] = ()
    evidence: Mapping[Probe, Evidence] = field(default_factory=dict)
    reserved: Mapping[Probe, Sequence[Work]] = field(default_factory=dict)
    patient: bool = False
    rehearsal: bool = False

    @property
    def model(self) -> Model:
        return self.workspace.model

    @property
    def shots_so_far(self) -> int:
        return sum(evidence.shots for evidence in self.evidence.values())

    def shots(self, probe: Probe) -> int:
        return sum(pooled.shots for _, pooled in self.measured(probe))

    def measured(self, probe: Probe) -> list[tuple[float | None, Pooled]]:
        """What has been measured in an offered probe's name, by time."""
        own = self.evidence[probe].data.pooled.items() if probe in self.evidence else ()
        return [*own, *self._played_otherwise.get(probe, ())]

    @cached_property
    def _played_otherwise(self) -> Mapping[Probe, Sequence[tuple[float | None, Pooled]]]:
        found = defaultdict(list)
        for probe, time, pooled in played_otherwise(self.workspace, self.evidence.values()):
            found[probe].append((time, pooled))
        return found

    def coefficients(self, context: Context, parameters: Floats) -> Floats:
        """With no rate, variance or chance of a flip below zero."""
        slots, coefficients = self.model.slots, context.map.coefficients(parameters).copy()
        for positive in (slots.rates, slots.flip, slots.variances):
            coefficients[positive] = np.maximum(coefficients[positive], 0)
        return coefficients

    def variance(self, context: Context) -> Floats:
        """Of each coefficient, were the parameters uncorrelated."""
        return context.variance(self.mean, self.sd)

    def covariance(self, context: Context, slots: Ints) -> Floats:
        """D C D' between some coefficients, with D their Jacobian and C the posterior's."""
        if self.covariance_times is None:
            return np.diag(self.variance(context)[slots])
        jacobian = context.map.jacobian(self.mean)[slots]
        return np.asarray(jacobian @ self.covariance_times(jacobian.T.toarray()))

    def sample(
        self, contexts: Sequence[Context], most: int, rng: np.random.Generator
    ) -> Sequence[Context]:
        """At most so many. Probes whose shots wait for more come first, but fill at most half."""
        if len(contexts) <= most or self.rehearsal:
            return contexts
        idle = {probe for probe, evidence in self.evidence.items() if not evidence.factors}
        order = rng.permutation(len(contexts)).tolist()
        waiting = [i for i in order if contexts[i].probe in idle][: most // 2]
        return [contexts[i] for i in sorted(list(dict.fromkeys(waiting + order))[:most])]


class Candidates(Protocol):
    """One probe's. Candidate i is `readings[i]`, its shots shared evenly over `times[i]`.

    `times` is (candidates, times each), with NaN for a probe that takes none. Candidates with the
    same number in `groups` are taken together, in equal shares, or not at all. Information comes in
    blocks on `slots`. If it `includes_data`, it replaces that of the probe's factors. The argument
    `shots` always holds the shots of each candidate.
    """

    context: Context
    readings: Sequence[Reading]
    times: Floats
    groups: Ints
    slots: Sequence[Ints]
    includes_data: bool

    def information(self, shots: Floats | None) -> list[Floats]:
        """Each block's matrix, with these shots and the reserved ones; for None, with neither."""

    def gains(self, shots: Floats, columns: Floats) -> Floats:
        """What one more shot of each candidate adds to trace(columns' information columns)."""

    def contrasts(self, shots: Floats, coefficients: Floats, rival: Floats) -> Floats:
        """The chi-square by which one more shot of each candidate tells these two apart."""

    def shots_held(self) -> Floats:
        """Shaped like `times`: the shots so far of the least measured thing that each one reads."""


@dataclass
class Offers:
    """The `candidates` of some probes.

    They are `exhaustive` unless they are a sample that could miss something. `lacks` says what kept
    probes or equations out: a larger `lab.max_region`, closer `lab.times` or more bases. If
    `times_will_grow`, later times were held back until the posterior has narrowed. `fewest_steps`
    are needed to divide shots among them. In a `survey`, all that are of any use get even shares.
    """

    candidates: list[Candidates] = field(default_factory=list)
    exhaustive: bool = True
    lacks: set[Literal["region", "times", "bases"]] = field(default_factory=set)
    times_will_grow: bool = False
    fewest_steps: int = 1
    survey: bool = False


@runtime_checkable
class Plans(Protocol):
    """A *kind* of factor whose probes can be recommended."""

    def offers(
        self, knowledge: Knowledge, contexts: Sequence[Context], rng: np.random.Generator
    ) -> Offers: ...


@runtime_checkable
class ProposesStates(Protocol):
    """A *kind* of factor that knows better product states than random ones."""

    def states(self, known: Sequence[str]) -> list[str] | None:
        """Those that it would add to the `known` ones; None if it has no view on this model."""


@runtime_checkable
class HasDemands(Protocol):
    """A *kind* of factor that needs more of the lab than any basis at any time."""

    def unmet_demand(self, context: Context) -> str | None:
        """Why `lab` can never give this probe's factor anything, if that is plain without work."""
