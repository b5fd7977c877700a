"""The search among false minima for the true one, and for any others that fit as well.

Each descent admits the times in stages, shortest first, since short ones have few false minima.
Descents from seeded draws of the prior go on until enough of them agree, or the work allowed is
done. Points are in the unknowns throughout, and the same arguments give the same answer.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.inference.factors.capabilities import HasFalseMinima
from obhl.inference.factors.workspace import Workspace
from obhl.inference.search.aliases import Aliases
from obhl.inference.search.mirrors import Mirrors
from obhl.inference.search.settings import SearchSettings
from obhl.inference.search.spanning import Peak, handicaps, spanning
from obhl.inference.search.stages import drawn_start, is_hopeless, stages


class Descents:
    def __init__(
        self, workspace: Workspace, factors: Sequence[HasFalseMinima], settings: SearchSettings
    ) -> None:
        self._model, self._unknowns, self._settings = workspace.model, workspace.unknowns, settings
        self._stages = stages(workspace, factors, settings)
        self._whole = self._stages[-1]
        self._aliases = Aliases(workspace, self._whole.factors, settings)
        self._rng = np.random.default_rng(0)
        self._is_coupling: Bools = self._model.is_coupling[self._unknowns.parameters]
        self._draw = partial(drawn_start, self._unknowns, self._is_coupling, self._rng)
        self._peaks: list[Peak] = []
        self._hits: list[int] = []  # for each descent from the prior that ended, its peak
        self._trails: list[list[tuple[Floats, int]]] = [[] for _ in self._stages]
        self._least_costs = np.full(len(self._stages), np.inf)

    def first(self) -> Peak:
        """Where one descent from the prior mean leads."""
        self._descend_from(0.01 * self._draw())  # the prior mean itself may be a saddle
        return self._best

    def run(self, starts: Sequence[Floats]) -> list[Peak]:
        """The minima that span all those found, from the prior and from `starts`."""
        settings = self._settings
        for start in starts:
            self._land(start)
        self.first()
        work = max(settings.most_seconds, settings.most_visits * self._whole.seconds_a_visit)
        allowed = self._seconds + work
        while self._seconds < allowed and not self._is_convincing():
            self._descend_from(self._next_start())
        self._try_signs()
        self._hop(work / 2)
        self._mirror()
        return spanning(self._peaks, settings)

    @property
    def _seconds(self) -> float:
        return sum(stage.seconds for stage in self._stages)

    @property
    def _best(self) -> Peak:
        return max(self._peaks, key=lambda peak: peak.log_mass)

    def _is_convincing(self) -> bool:
        settings = self._settings
        is_plausible = handicaps(self._peaks) < settings.negligible_log_mass
        hits, is_unique = is_plausible[self._hits].sum(), is_plausible.sum() == 1
        if not self._best.fits or not is_unique:
            return bool(hits >= settings.agreeing_descents * (2 if is_unique else 3))
        is_slow = self._seconds > settings.ample_seconds
        return bool(hits >= (2 if is_slow else settings.agreeing_descents))

    def _next_start(self) -> Floats:
        """While nothing fits, some draws are wider than the prior, which may be too tight."""
        return self._draw() * (1.0 if self._best.fits else self._rng.choice([0.5, 1.0, 1.0, 2.0]))

    def _descend_from(self, start: Floats) -> None:
        """Until the last stage the prior is centred on `start`, or every descent would be one."""
        settings, point, trail = self._settings, start, dict[int, Floats]()
        for k, stage in enumerate(self._stages[:-1]):
            at = stage.descend(point, start, settings.stage_gain, settings.stage_steps).expansion
            self._least_costs[k] = min(self._least_costs[k], at.data_cost)
            if is_hopeless(at.data_cost, self._least_costs[k]):
                return
            information = at.precision.dense - self._unknowns.prior_precision.toarray()
            if (peak := self._joined(k, at.point, information)) is not None:
                break
            point = trail[k] = at.point
            noise = settings.noise_inflation * at.precision.solve(_square_root(information))
            if self._stages[k + 1].phase(noise) > settings.same_valley:  # several are still open
                point, trail = point + noise @ self._rng.standard_normal(len(point)), {}
        else:
            peak = self._land(point)
        self._hits.append(peak)
        for k, passed in trail.items():
            self._trails[k].append((passed, peak))

    def _joined(self, k: int, point: Floats, information: Floats) -> int | None:
        """The peak reached by an earlier descent that passed through here."""
        for earlier, peak in self._trails[k]:
            gap = point - earlier
            is_near = gap @ information @ gap < 4 + len(gap)
            if is_near and self._stages[k + 1].phase(gap) < self._settings.same_valley:
                return peak
        return None

    def _land(self, start: Floats) -> int:
        """Descend on all the data, and return the number of the peak that is reached."""
        settings = self._settings
        mode = self._whole.descend(start, 0.0, settings.final_gain, settings.final_steps)
        peak = Peak.of(mode, settings)
        for number, known in enumerate(self._peaks):
            if known.holds(peak.point) and peak.holds(known.point):
                return number
        self._peaks.append(peak)
        return len(self._peaks) - 1

    def _try_signs(self) -> None:
        """In a small model, turn each coupling round alone: the data may hold only its square.

        In any model, do so for the sources of expressions that bend, which may hold no more.
        """
        couplings, best, derived = (
            np.flatnonzero(self._is_coupling),
            self._best,
            self._model.prior.derived,
        )
        if len(couplings) > self._settings.most_signs_tried:
            bent = derived.sources[derived.bends[derived.rows]]
            couplings = couplings[np.isin(self._unknowns.parameters[couplings], bent)]
        zero = self._unknowns.of(self._model.signs.pivots)
        points = (
            np.where(np.arange(len(zero)) == i, 2 * zero - best.point, best.point)
            for i in couplings
        )
        tried = [(self._whole.data_cost(own), own) for own in points if not best.holds(own)]
        allowed = self._seconds + 2 * self._settings.most_seconds
        for cost, turned in sorted(tried, key=lambda pair: pair[0]):
            # With very many rows little is hopeless, and then only a near mirror is worth the work.
            is_near = cost - best.data_cost < self._settings.negligible_log_mass
            if is_near or (self._seconds < allowed and not is_hopeless(cost, best.data_cost)):
                self._land(turned)

    def _hop(self, work: float) -> None:
        """To the aliases of the best minimum, and again while that finds a better one."""
        whole = self._whole
        for _ in range(self._settings.hopping_rounds):
            best, allowed = self._best, self._seconds + work
            hops = self._aliases.hops(best.point, best.data_cost)
            hops = hops[: int(work / whole.seconds_a_visit / 2)]
            tried = [(whole.data_cost(own.point), own) for own in hops if self._is_new(own.point)]
            for cost, hop in sorted(tried, key=lambda pair: pair[0] + pair[1].prior_cost):
                is_wanted = self._aliases.is_worth_landing(hop, cost, best.data_cost)
                if is_wanted and self._seconds < allowed and self._is_new(hop.point):
                    self._land(hop.point)
                if self._best.log_mass > best.log_mass + self._settings.negligible_log_mass:
                    break
            if self._best is best:
                return

    def _is_new(self, point: Floats) -> bool:
        return not any(peak.holds(point) for peak in self._peaks)

    def _mirror(self) -> None:
        """Land on the mirror images that would widen the span, or that the prior likes better.

        Decay or a fixed coupling can spoil a symmetry, so an image is never taken on trust.
        """
        unknowns, settings = self._unknowns, self._settings
        mirrors = Mirrors(self._model, unknowns, self._whole.factors, settings)
        images = [
            peak.moved(image, self._whole.graph)
            for peak in spanning(self._peaks, settings)
            for image in mirrors.images(peak.point)
        ]
        for _ in range(settings.mirror_rounds):
            for peak in spanning([*self._peaks, *images], settings):
                if peak in images:
                    images.remove(peak)
                    self._land(peak.point)


def _square_root(information: Floats) -> Floats:
    """R with R R' = M. The columns of J^-1 R, summed at random, are how noise moves a minimum."""
    strengths, axes = np.linalg.eigh(information)
    return np.asarray(axes * np.sqrt(np.maximum(strengths, 0)))
