"""Candidates for the probes that get constraint factors: a cover of bases at a series of times."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.dynamics import DynamicsSettings
from obhl.inference.factors.constraint.planning.cover import Cover
from obhl.inference.factors.constraint.planning.expected_means import Clusters, expected_means
from obhl.inference.factors.constraint.planning.forecast import Forecast, RowBlocks
from obhl.inference.factors.constraint.planning.times import places_among, series_times
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.constraint.settings import ConstraintSettings
from obhl.inference.factors.context import Context
from obhl.inference.factors.planning import Knowledge, Offers
from obhl.inference.factors.workspace import Workspace
from obhl.memo import cached_property


class Planner:
    """It keeps the covers and layouts, which depend on the model alone."""

    def __init__(
        self, workspace: Workspace, settings: ConstraintSettings, dynamics: DynamicsSettings
    ) -> None:
        self._workspace, self._settings, self._dynamics = workspace, settings, dynamics
        self._layouts: dict[Rows, tuple[Cover, RowBlocks]] = {}

    def offers(
        self, knowledge: Knowledge, probes: Sequence[tuple[Context, Rows]], rng: np.random.Generator
    ) -> Offers:
        settings, model, rows_of = self._settings, knowledge.model, dict(probes)
        most = settings.terms_over_all_probes // len(model.terms)
        most = int(np.clip(most, settings.fewest_probes, settings.most_probes))
        sample = knowledge.sample(list(rows_of), most, rng)
        offers, forecasts = Offers(exhaustive=len(sample) == len(probes)), []
        for context in sample:
            cover, blocks = self._layout(rows_of[context])
            times = np.full(1, np.nan)
            if not context.is_steady:
                times = series_times(knowledge, context, settings)
            if cover.too_wide:
                offers.lacks.add("region")
            if cover.lacks_bases:
                offers.lacks.add("bases")
            if not len(times) or self._has_proved_too_coarse(knowledge, context, times):
                offers.lacks.add("times")
            elif cover.needed.any():
                at_random = model.definition.lab.bases == "random"
                readings = cover.random(rng) if at_random else cover.covering
                means = expected_means(knowledge, context, times, cover.needed, self._clusters, rng)
                forecasts.append(Forecast(knowledge, context, blocks, cover, readings, means))
        Forecast.scale_together(forecasts)
        offers.candidates += forecasts
        return offers

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters(self._workspace, self._settings, self._dynamics)

    def _layout(self, rows: Rows) -> tuple[Cover, RowBlocks]:
        if rows not in self._layouts:
            self._layouts[rows] = Cover(rows), RowBlocks(rows)
        return self._layouts[rows]

    def _has_proved_too_coarse(self, knowledge: Knowledge, context: Context, times: Floats) -> bool:
        """Whether these very times have been well measured, and the factor declines them all."""
        evidence = knowledge.evidence.get(context.probe)
        if evidence is None or evidence.factors or not evidence.undersampling:
            return False
        held = set(places_among(times, evidence.data.pooled).tolist())
        return set(range(len(times))) <= held and evidence.shots >= self._settings.shots_to_give_up
