"""A fit and the work under way, as the kinds of factor are told of them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from obhl.counts.requests import RequestReader
from obhl.inference import Fit
from obhl.inference.factors.evidence import factors_of
from obhl.inference.factors.planning import Knowledge, Reading, Work
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Block
from obhl.model import Probe
from obhl_client.schemas.recommendation import Measurement


def knowledge_of(fit: Fit, reserved: Sequence[Measurement], rng: np.random.Generator) -> Knowledge:
    factors, (best, *rivals) = factors_of(fit.evidence), fit.posterior.modes
    information: dict[Probe, list[Block]] = defaultdict(list)
    for factor, part in zip(factors, best.expansion.linearisations, strict=True):
        information[factor.context.probe] += part.information

    local = fit.posterior.local_rivals  # all of them at once stand in for their many combinations

    def covariances(probe: Probe) -> list[Block]:
        numbers = (i for i, factor in enumerate(factors) if factor.context.probe == probe)
        return [block for i in numbers for block in best.expansion.marginals.block_covariances(i)]

    return Knowledge(
        fit.workspace,
        best.mean,
        np.hypot(best.sd, local),
        draw=best.mean + best.sd * rng.standard_normal(len(best.mean)),
        covariance_times=best.covariance_times if rivals else fit.whole_covariance_times,
        information=dict(information),
        covariances=covariances,
        longest_time=fit.longest_time,
        rivals=[rival.mean for rival in rivals] + [best.mean + local] * bool(np.any(local)),
        evidence={evidence.probe: evidence for evidence in fit.evidence},
        reserved=by_probe(fit.workspace, reserved, "reserved"),
    )


def by_probe(
    workspace: Workspace, measurements: Iterable[Measurement], name: str
) -> dict[Probe, list[Work]]:
    """`name` is the argument's, for the message of an error.

    One with axes or its own steps is left out, as nothing that is recommended could repeat it.
    """
    work, reader = defaultdict(list), RequestReader(workspace.listed)
    for i, measurement in enumerate(measurements):
        own = reader.read(measurement, f"{name}[{i}]")
        if own.bases and (own.sequence is None or own.sequence_name):
            letters = sorted(zip(own.qubits, own.bases, strict=True))
            reading = Reading(tuple(q for q, _ in letters), "".join(basis for _, basis in letters))
            probe, time = workspace.plays.key(own.probe, own.sequence_name, own.sequence, own.time)
            work[probe].append(Work(time, reading, measurement.shots))
    return dict(work)
