"""The whole cost to second order at one point, and the Gaussian that this makes.

Three things build on each other here. A `LinearisedFactor` is one factor at the coefficients where
it was last linearised. `Marginals` are all that follows from those for the posterior's width. An
`Expansion` adds a point, and so the cost, the gradient and the Gauss-Newton step there.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from obhl.arrays import Floats, Mapped
from obhl.cores import spread
from obhl.inference.graph.factor import (
    Block,
    ExactCost,
    Factor,
    Linearisation,
    NoisyJacobian,
    product,
)
from obhl.inference.graph.parameter_map import ParameterMap
from obhl.inference.graph.precision import BlockCovariance, Precision
from obhl.inference.graph.sandwich import Covariance, Inverse, sandwich
from obhl.inference.graph.settings import GraphSettings
from obhl.inference.graph.unknowns import BlockJacobian, Jacobian, Unknowns
from obhl.memo import cached_property

_HUGE = 700  # slots, past which one block is as dear to linearise as several
_CALLS_A_FACTOR = 5000


@dataclass(frozen=True, eq=False)
class FactorGraph:
    """The prior of `unknowns`, with its mean moved to the point `centre`, times `factors`."""

    unknowns: Unknowns
    factors: Sequence[Factor]
    centre: Floats | float = 0.0

    def with_factors(self, factors: Sequence[Factor]) -> "FactorGraph":
        return replace(self, factors=factors)

    def at(self, values: Floats) -> "Expansion":
        """Linearised afresh, at these values of all parameters."""
        return Expansion(self, self.unknowns.of(values))

    def prior_cost(self, point: Floats) -> float:
        offset = point - self.centre
        return float(offset @ (self.unknowns.prior_precision @ offset)) / 2

    @cached_property
    def maps(self) -> list[ParameterMap]:
        """Each distinct map once."""
        return list({id(factor.map): factor.map for factor in self.factors}.values())

    @cached_property
    def map_numbers(self) -> list[int]:
        """For each factor, its map's place in `maps`."""
        numbers = {id(parameter_map): i for i, parameter_map in enumerate(self.maps)}
        return [numbers[id(factor.map)] for factor in self.factors]

    @cached_property
    def exact(self) -> list[bool]:
        """For each factor, whether it has an `ExactCost`."""
        return [isinstance(factor, ExactCost) for factor in self.factors]


@dataclass(frozen=True, eq=False)
class LinearisedFactor:
    """A factor with the `coefficients` at which it is linearised and the `variance` it is told."""

    factor: Factor
    coefficients: Floats
    variance: Floats
    _volume: list[tuple[Floats, Floats]] = field(default_factory=list, init=False, repr=False)

    @cached_property
    def linearisation(self) -> Linearisation:
        return self.factor.linearise(self.coefficients, self.variance)

    @cached_property
    def noisy(self) -> NoisyJacobian | None:
        return self.linearisation if isinstance(self.linearisation, NoisyJacobian) else None

    @property
    def curvature(self) -> Sequence[Block]:
        return self.noisy.curvature() if self.noisy else self.linearisation.information

    def volume_gradient(
        self, covariances: Sequence[BlockCovariance], settings: GraphSettings
    ) -> Floats:
        """It is linear in the covariances, so a large factor's is kept while they shrink alike."""
        assert self.noisy
        matrices = Mapped(attrgetter("matrix"), covariances)
        if not self.is_large:
            return self.noisy.volume_gradient(matrices)
        variances = np.concatenate([own.diagonal for own in covariances]).clip(1e-300)
        for then, gradient in self._volume:
            ratios = variances / then
            if _are_near_one(ratios / ratios.mean(), settings):
                return np.asarray(gradient * ratios.mean())
        self._volume[:] = [(variances, self.noisy.volume_gradient(matrices))]
        return self._volume[0][1]

    @property
    def is_large(self) -> bool:
        """Whether it has several blocks or a huge one, so that linearising is worth avoiding."""
        return len(self.linearisation.information) > 1 or len(self.factor.slots) > _HUGE

    def holds_at(self, coefficients: Floats, settings: GraphSettings) -> bool:
        """Whether `shifted` may stand in for a new linearisation.

        Its error is about the move, in sd, times the move's share of the coefficients' size.
        """
        shift = coefficients - self.coefficients
        for block in self.linearisation.information:
            local, size = shift[block.slots], np.linalg.norm(coefficients[block.slots])
            if np.linalg.norm(local) > settings.reusable_shift * size:
                return False
            if local @ block.matrix @ local > settings.reusable_chi_square * len(local):
                return False
        return True

    def was_told(self, variance: Floats, settings: GraphSettings) -> bool:
        """Whether it was linearised with nearly this variance."""
        own, told = variance[self.factor.slots], self.variance[self.factor.slots]
        if self.is_large:
            return _are_near_one(told / own.clip(1e-300) + (own == told) * (own == 0), settings)
        return bool((abs(own - told) <= settings.variance_tolerance * own).all())

    def shifted(self, coefficients: Floats) -> Linearisation:
        """The factor a shift d away: cost + g . d + d' H d / 2, with the gradient g + H d."""
        part, slots = self.linearisation, self.factor.slots
        if coefficients is self.coefficients:
            return part
        if not (shift := coefficients - self.coefficients).any():
            return part
        bend = product(self.curvature, shift, slots)
        change = float((part.gradient + bend / 2) @ shift[slots])
        before = part.residuals.chi_square
        chi_squares = part.residuals.chi_squares * max(before + 2 * change, 0.0) / (before or 1.0)
        residuals = replace(part.residuals, chi_squares=chi_squares)
        return Linearisation(part.cost + change, part.gradient + bend, part.information, residuals)


class Marginals:
    """The posterior's width. It follows from the linearisations, wherever the mean is.

    `jacobians` are those of the graph's maps.
    """

    def __init__(
        self,
        graph: FactorGraph,
        jacobians: Sequence[Jacobian],
        linearised: Sequence[LinearisedFactor],
    ) -> None:
        self._graph, self._jacobians, self._linearised = graph, jacobians, linearised

    @cached_property
    def precision(self) -> Precision:
        """J, the Gauss-Newton precision."""
        matrices = self._summed(own.linearisation.information for own in self._linearised)
        return Precision(self._graph.unknowns, list(self._numbers), matrices).factorable()

    @property
    def variance(self) -> Floats:
        """Of each unknown: the diagonal of J^-1."""
        return self._inverted[0]

    @cached_property
    def coefficient_variances(self) -> list[Floats]:
        """For each map: the diagonal of D J^-1 D', or the prior's where no block reaches."""
        variances = [jacobian.prior_variance.copy() for jacobian in self._jacobians]
        for m, own, covariances in self._by_factor:
            for block, covariance in zip(own.linearisation.information, covariances, strict=True):
                variances[m][block.slots] = np.maximum(covariance.diagonal, 0)
        return variances

    @cached_property
    def volume_gradient(self) -> Floats:
        """The gradient of the volume term, log det(J) / 2, through the factors' noise.

        The mass near a point is the density there times the volume det(J)^(-1/2) that the data
        leave open around it. If J is the same everywhere, the densest point also has the most
        mass. But where the noise S grows with the coefficients, J falls as they grow: steady data
        fix a direction, and the cone around it widens away from the origin. The densest point then
        lies well inside the mean. Minimising cost + log det(J) / 2 moves it back out.

        Since d log det(J) = trace(J^-1 dJ), each factor needs only the covariance of its blocks.
        """
        by_map = [np.zeros(jacobian.matrix.shape[0]) for jacobian in self._jacobians]
        settings = self._graph.unknowns.settings
        noisy = [each for each in self._by_factor if each[1].noisy]
        parts = spread(
            lambda each: each[1].volume_gradient(each[2], settings), noisy, _CALLS_A_FACTOR
        )
        for (m, own, _), part in zip(noisy, parts, strict=True):
            by_map[m][own.factor.slots] += part
        return _pulled_back(self._jacobians, by_map, self._graph.unknowns.size)

    @cached_property
    def determined(self) -> list[float]:
        """How many parameters each factor's data determine: trace(covariance x information)."""
        return [
            sum(
                covariance.trace_with(block.matrix)
                for block, covariance in zip(own.linearisation.information, some, strict=True)
            )
            for _, own, some in self._by_factor
        ]

    def block_covariances(self, number: int) -> list[Block]:
        """D J^-1 D' on each block of the information of the factor with this number."""
        _, own, covariances = self._by_factor[number]
        pairs = zip(own.linearisation.information, covariances, strict=True)
        return [Block(block.slots, covariance.matrix) for block, covariance in pairs]

    @cached_property
    def is_noisy(self) -> bool:
        """Whether any linearisation has a `NoisyJacobian`."""
        return any(own.noisy for own in self._linearised)

    @cached_property
    def covariance(self) -> Covariance:
        """The one that is reported: J^-1, or the sandwich if a Jacobian is noisy."""
        if not self._graph.unknowns.size or not self.is_noisy:
            return Inverse(self.precision, self.variance)
        return sandwich(self.precision, self._summed(own.curvature for own in self._linearised))

    @cached_property
    def _block_jacobians(self) -> list[list[BlockJacobian]]:
        return [
            [self._jacobians[m].block(block.slots) for block in own.linearisation.information]
            for m, own in zip(self._graph.map_numbers, self._linearised, strict=True)
        ]

    @cached_property
    def _numbers(self) -> dict[BlockJacobian, int]:
        """Blocks on the same coefficients of one map are added up, and share a number."""
        distinct = dict.fromkeys(block for own in self._block_jacobians for block in own)
        return {block: number for number, block in enumerate(distinct)}

    def _summed(self, by_factor: Iterable[Sequence[Block]]) -> list[Floats]:
        sums: dict[BlockJacobian, Floats] = {}
        for jacobians, blocks in zip(self._block_jacobians, by_factor, strict=True):
            for own, block in zip(jacobians, blocks, strict=True):
                sums[own] = sums[own] + block.matrix if own in sums else block.matrix
        return list(sums.values())

    @cached_property
    def _inverted(self) -> tuple[Floats, list[BlockCovariance]]:
        return self.precision.marginals()

    @cached_property
    def _by_factor(self) -> list[tuple[int, LinearisedFactor, list[BlockCovariance]]]:
        """Each factor with its map's number and the covariance of each of its blocks."""
        parts = zip(self._graph.map_numbers, self._linearised, self._block_jacobians, strict=True)
        covariances = self._inverted[1]
        return [(m, own, [covariances[self._numbers[b]] for b in some]) for m, own, some in parts]


class Expansion:
    """The graph at `point`, which is in its unknowns.

    A factor keeps its linearisation if `earlier` holds one under its key. Any other is linearised
    here, or where its predecessor was. It is told the variance that `earlier` has under its key, or
    else the prior's.

    `coefficients` and `jacobians` have an entry for each of the graph's maps; `linearised` and
    `linearisations`, which are shifted to this point, have one for each factor.
    """

    def __init__(
        self,
        graph: FactorGraph,
        point: Floats,
        earlier: Mapping[str, LinearisedFactor] | None = None,
    ) -> None:
        self.graph, self.unknowns, self.point = graph, graph.unknowns, point
        self.values = self.unknowns.values(point)
        self.coefficients = [each.coefficients(self.values) for each in graph.maps]
        self.jacobians = [self.unknowns.jacobian(each, self.values) for each in graph.maps]
        self.linearised: list[LinearisedFactor] = []
        for factor, m, is_exact in zip(graph.factors, graph.map_numbers, graph.exact, strict=True):
            own = earlier.get(factor.key) if earlier else None
            if own is None or own.factor is not factor:
                variance = own.variance if own else self.jacobians[m].prior_variance
                where, settings = self.coefficients[m], self.unknowns.settings
                if own and is_exact and own.is_large and own.holds_at(where, settings):
                    where = own.coefficients  # so that it can keep what its new data leave alone
                own = LinearisedFactor(factor, where, variance)
            self.linearised.append(own)
        spread(attrgetter("linearisation"), self.linearised, _CALLS_A_FACTOR)
        self.linearisations = [
            own.shifted(self.coefficients[m])
            for own, m in zip(self.linearised, graph.map_numbers, strict=True)
        ]
        self.marginals = Marginals(graph, self.jacobians, self.linearised)
        self.data_cost = float(sum(part.cost for part in self.linearisations))
        self.cost = graph.prior_cost(point) + self.data_cost

    def moved(self, move: Floats, frozen: bool = False) -> "Expansion":
        """Factors are linearised again, unless they are large and still hold, or are `frozen`."""
        graph, point = self.graph, self.point + move
        values = self.unknowns.values(point)
        coefficients, earlier = [each.coefficients(values) for each in graph.maps], {}
        for i, (own, m) in enumerate(zip(self.linearised, graph.map_numbers, strict=True)):
            if not (frozen or (own.is_large and self._holds(i, coefficients[m]))):
                own = LinearisedFactor(own.factor, coefficients[m], self._variance_for(i))
            earlier[own.factor.key] = own
        moved = Expansion(graph, point, earlier)
        if moved.linearised == self.linearised and moved.jacobians == self.jacobians:
            moved.marginals = self.marginals
        return moved

    def marginals_beside(self, move: Floats) -> Marginals:
        """With only the coefficients that this moves changed, so that factors can keep the rest."""
        shifts = [jacobian.matrix @ move for jacobian in self.jacobians]
        pairs = zip(self.linearised, self.graph.map_numbers, strict=True)
        moved = [replace(own, coefficients=own.coefficients + shifts[m]) for own, m in pairs]
        return Marginals(self.graph, self.jacobians, moved)

    @property
    def is_large(self) -> bool:
        return any(own.is_large for own in self.linearised)

    @cached_property
    def is_consistent(self) -> bool:
        """Whether every linearisation holds here, with the variances that they all lead to."""
        numbers = enumerate(self.graph.map_numbers)
        return all(self._holds(i, self.coefficients[m]) for i, m in numbers)

    @cached_property
    def chi_square(self) -> float:
        return float(sum(part.residuals.chi_square for part in self.linearisations))

    @cached_property
    def rows(self) -> float:
        return float(sum(part.residuals.row_count for part in self.linearisations))

    @cached_property
    def gradient(self) -> Floats:
        """P (u - centre) + sum over factors of D' g, and that of the volume term: (unknowns,)."""
        graph = self.graph
        by_map = [np.zeros(len(coefficients)) for coefficients in self.coefficients]
        for own, m, part in zip(graph.factors, graph.map_numbers, self.linearisations, strict=True):
            by_map[m][own.slots] += part.gradient
        gradient = _pulled_back(self.jacobians, by_map, self.unknowns.size)
        gradient += self.unknowns.prior_precision @ (self.point - graph.centre)
        if self.marginals.is_noisy:
            gradient += self.marginals.volume_gradient
        return gradient

    @cached_property
    def step(self) -> Floats:
        """The Gauss-Newton step, -J^-1 gradient."""
        return -self.precision.solve(self.gradient)

    @property
    def precision(self) -> Precision:
        return self.marginals.precision

    def _variance_for(self, i: int) -> Floats:
        """What factor i is to be told. An exact cost ignores it, which spares an inversion."""
        if self.graph.exact[i]:
            return self.linearised[i].variance
        return self.marginals.coefficient_variances[self.graph.map_numbers[i]]

    def _holds(self, i: int, coefficients: Floats) -> bool:
        own, settings = self.linearised[i], self.unknowns.settings
        return own.holds_at(coefficients, settings) and own.was_told(
            self._variance_for(i), settings
        )


def _are_near_one(ratios: Floats, settings: GraphSettings) -> bool:
    """Of thousands of variances a few always stray, and each is one of many in any row's noise."""
    errors = abs(ratios - 1) / settings.variance_tolerance
    return bool((errors > 1).mean() <= settings.stray_variances and errors.max() <= 3)


def _pulled_back(jacobians: Sequence[Jacobian], by_map: Sequence[Floats], size: int) -> Floats:
    """The chain rule: the sum of D' g over the maps."""
    total = np.zeros(size)
    for jacobian, gradient in zip(jacobians, by_map, strict=True):
        total += jacobian.transposed @ gradient
    return total
