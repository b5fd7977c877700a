"""The search for a likelihood's true minimum, and for any others that fit as well.

Each descent admits the times shortest first, since short ones have few false minima. Descents from
seeded draws of the prior go on until enough of them agree, or the work allowed is done.
"""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factor import Factor
from obhl.inference.likelihood.factor import LikelihoodFactor
from obhl.inference.likelihood.landscape import Landscape, Site
from obhl.inference.likelihood.modes import NEGLIGIBLE_LOG_MASS, Mode, handicaps, spanning
from obhl.inference.likelihood.resolution import horizons
from obhl.inference.likelihood.symmetries import hidden_signs
from obhl.inference.solver import Solution, settle
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model

AGREEING_DESCENTS = 6
AMPLE_SECONDS = 1.0  # beyond these, two descents that agree and fit are enough
MOST_SECONDS = 2.0
MOST_VISITS = 30  # of all the data; large systems get these even if they take longer
MOST_SIGNS_TRIED = 16
MIRROR_ROUNDS = 3
FAR_BEHIND = 50.0  # only under misfit does such a rival get this far, and it is slow to settle
SAME_VALLEY = 0.5  # in radians
NOISE_INFLATION = 2.0


def search(
    model: Model, factors: Sequence[Factor], starts: Sequence[Floats] = ()
) -> list[Solution]:
    """The posterior's modes, best first, and no more of them than it takes to span them all.

    `starts` are parameter values to try as well. The same arguments give the same answer.
    """
    likelihoods = [factor for factor in factors if isinstance(factor, LikelihoodFactor)]
    unknowns = unknowns_of(model)
    solutions = []
    if len(likelihoods) < len(factors):  # only `settle` knows what the other factors say
        solutions = [settle(model, factors, start) for start in starts]
    if likelihoods and unknowns.size:
        modes = _Search(model, likelihoods).run([unknowns.of(start) for start in starts])
        solutions += [settle(model, factors, unknowns.values(mode.point)) for mode in modes]
    return sorted(solutions or [settle(model, factors)], key=lambda solution: -solution.log_mass)


def first_descent(model: Model, factors: Sequence[Factor]) -> Floats:
    """Where one descent from the prior mean leads: a cheap start for `settle`, and no more."""
    likelihoods = [factor for factor in factors if isinstance(factor, LikelihoodFactor)]
    unknowns = unknowns_of(model)
    if not likelihoods or not unknowns.size:
        return model.prior.mean
    return unknowns.values(_Search(model, likelihoods).first().point)


class _Search:
    def __init__(self, model: Model, factors: Sequence[LikelihoodFactor]) -> None:
        self._model, self._unknowns = model, unknowns_of(model)
        self._stages = [Landscape(model, factors, horizon) for horizon in horizons(model, factors)]
        self._whole = self._stages[-1]
        self._rng = np.random.default_rng(0)
        self._is_coupling = model.parameter_slots[self._unknowns.parameters] < len(model.terms)
        self._modes: list[Mode] = []
        self._hits: list[int] = []  # for each descent from the prior that ended, its mode
        self._trails: list[list[tuple[Site, int]]] = [[] for _ in self._stages]
        self._least_costs = np.full(len(self._stages), np.inf)

    def first(self) -> Mode:
        self._descend_from(0.01 * self._draw())  # the prior mean itself may be a saddle
        return self._best

    def run(self, starts: Sequence[Floats]) -> list[Mode]:
        for start in starts:
            self._land(start)
        self.first()
        allowed = self._seconds + max(MOST_SECONDS, MOST_VISITS * self._whole.seconds_a_visit)
        while self._seconds < allowed and not self._is_convincing():
            self._descend_from(self._next_start())
        self._try_signs()
        self._mirror()
        best, *rivals = spanning(self._modes)
        return [best, *(mode for mode in rivals if mode.data_cost < best.data_cost + FAR_BEHIND)]

    @property
    def _seconds(self) -> float:
        return sum(stage.seconds for stage in self._stages)

    @property
    def _best(self) -> Mode:
        return self._modes[int(handicaps(self._modes).argmin())]

    def _is_convincing(self) -> bool:
        behind = handicaps(self._modes)
        hits = [mode for mode in self._hits if behind[mode] < NEGLIGIBLE_LOG_MASS]
        unique = (behind < NEGLIGIBLE_LOG_MASS).sum() == 1
        if not self._best.fits or not unique:
            return len(hits) >= AGREEING_DESCENTS * (2 if unique else 3)
        return len(hits) >= (2 if self._seconds > AMPLE_SECONDS else AGREEING_DESCENTS)

    def _draw(self) -> Floats:
        """Couplings from the prior. The rest stay at its mean, where no rate is negative."""
        return self._unknowns.of(self._model.prior.sample(self._rng)) * self._is_coupling

    def _next_start(self) -> Floats:
        """While nothing fits, some draws are wider than the prior, which may be too tight."""
        return self._draw() * (1.0 if self._best.fits else self._rng.choice([0.5, 1.0, 1.0, 2.0]))

    def _descend_from(self, start: Floats) -> None:
        """Until the last stage the prior is centred on `start`, or every descent would be one."""
        point, trail = start, dict[int, Site]()
        for k, stage in enumerate(self._stages[:-1]):
            site = stage.descend(point, start, 0.5, 15)
            self._least_costs[k] = min(self._least_costs[k], site.data_cost)
            if _is_hopeless(site.data_cost, self._least_costs[k]):
                return
            if (mode := self._joined(k, site)) is not None:
                break
            point, trail[k] = site.point, site
            noise = NOISE_INFLATION * stage.noise_root(site)
            if self._phase(k + 1, noise) > SAME_VALLEY:  # so far the data leave several open
                point, trail = point + noise @ self._rng.standard_normal(len(point)), {}
        else:
            mode = self._land(point)
        self._hits.append(mode)
        for k, site in trail.items():
            self._trails[k].append((site, mode))

    def _phase(self, k: int, shifts: Floats) -> float:
        return self._stages[k].frequency(shifts) * self._stages[k].horizon

    def _joined(self, k: int, site: Site) -> int | None:
        """The mode reached by an earlier descent that passed through here."""
        for earlier, mode in self._trails[k]:
            gap = site.point - earlier.point
            is_near = gap @ site.information @ gap < 4 + len(gap)
            if is_near and self._phase(k + 1, gap) < SAME_VALLEY:
                return mode
        return None

    def _land(self, start: Floats) -> int:
        """Descend on all the data, and return the number of the mode that is reached."""
        mode = Mode.at(self._whole, self._whole.descend(start, 0.0, 0.005, 40))
        for number, known in enumerate(self._modes):
            if known.holds(mode.point) and mode.holds(known.point):
                return number
        self._modes.append(mode)
        return len(self._modes) - 1

    def _try_signs(self) -> None:
        """In a small model, turn each coupling round alone: the data may hold only its square."""
        couplings, best = np.flatnonzero(self._is_coupling), self._best
        if len(couplings) > MOST_SIGNS_TRIED:
            return
        zero = self._unknowns.of(np.zeros(len(self._model.parameters)))
        for i in couplings:
            turned = best.point.copy()
            turned[i] = 2 * zero[i] - turned[i]
            if best.holds(turned):
                continue
            if not _is_hopeless(self._whole.visit(turned).data_cost, best.data_cost):
                self._land(turned)

    def _mirror(self) -> None:
        """Land on the mirror images that would widen the span, or that the prior likes better.

        Decay or a fixed coupling can spoil a symmetry, so an image is never taken on trust.
        """
        unknowns, precision = self._unknowns, self._whole.prior_precision
        all_signs = hidden_signs(self._model, self._whole.factors)
        images = [
            mode.moved(unknowns.of(signs * unknowns.values(mode.point)), precision)
            for mode in spanning(self._modes)
            for signs in all_signs
        ]
        for _ in range(MIRROR_ROUNDS):
            wanted = [mode for mode in spanning([*self._modes, *images]) if mode in images]
            for image in wanted:
                images.remove(image)
                self._land(image.point)


def _is_hopeless(cost: float, least: float) -> bool:
    return cost > 1.5 * least + 30
