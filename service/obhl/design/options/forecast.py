"""The posterior that a division of shots would lead to: the present precision plus their blocks."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.design.options.catalogue import Catalogue
from obhl.inference.factors.context import Context
from obhl.inference.graph.precision import Precision
from obhl.inference.graph.unknowns import BlockJacobian, Jacobian


class Forecast:
    """Precisions over the model's unknowns. Shots are given for each offer's candidates."""

    def __init__(self, catalogue: Catalogue) -> None:
        knowledge, offers = catalogue.knowledge, catalogue.offers
        self.catalogue, self.unknowns = catalogue, knowledge.workspace.unknowns
        self._derived = derived = knowledge.model.prior.derived
        self._point = knowledge.mean
        if not knowledge.rehearsal:
            self._point = derived.off_centre(knowledge.mean, knowledge.sd)
        self._slopes = derived.jacobian(self._point, knowledge.sd)
        self._by_map: dict[int, Jacobian] = {}
        self._numbers: dict[BlockJacobian, int] = {}
        self._fixed: list[Floats] = []
        replaced = {offer.context.probe for offer in offers if offer.includes_data}
        for probe, blocks in knowledge.information.items():
            jacobian = self._jacobian(knowledge.workspace.context(probe))
            for block in () if probe in replaced else blocks:
                self._fixed[self._number(jacobian, block.slots)] += block.matrix
        self._jacobians = [self._jacobian(offer.context) for offer in offers]
        self._places = [
            [self._number(jacobian, slots) for slots in offer.slots]
            for offer, jacobian in zip(offers, self._jacobians, strict=True)
        ]

    def seconds(self, precision: Precision) -> float:
        """Roughly what one core needs for such a precision and its gains.

        The numbers are seconds for each call or array entry. They must not depend on the machine,
        so that recommendations do not.
        """
        offers = self.catalogue.offers
        sizes = np.array([len(front.unknowns) for front in precision.layout.fronts], dtype=float)
        cells = sum(o.times.size * sum(map(len, o.slots)) / len(o.slots) for o in offers)
        blocks = sum(map(len, self._places))
        return float(
            3e-11 * (sizes**3).sum() + 2e-8 * (sizes**2).sum() + 1e-7 * cells + 2e-4 * blocks + 3e-4
        )

    def precision(self, shots: Sequence[Floats] | None) -> Precision:
        """With these shots and the reserved ones; for None, as it is now."""
        matrices = list(self._fixed)
        for i, (offer, places) in enumerate(zip(self.catalogue.offers, self._places, strict=True)):
            added = offer.information(None if shots is None else shots[i])
            for place, matrix in zip(places, added, strict=True):
                matrices[place] = matrices[place] + matrix
        return Precision(self.unknowns, list(self._numbers), matrices)

    def variances(self, precision: Precision) -> Floats:
        """By parameter; for the derived ones, to first order."""
        unknowns = self.unknowns
        own = unknowns.shifts(np.sqrt(precision.inverse_diagonal())) ** 2
        if not self._derived:
            return own
        return self._derived.variances(
            self._slopes, own, lambda c: unknowns.shifts(precision.solve(unknowns.slopes(c)))
        )

    def gains(self, shots: Sequence[Floats], columns: Floats) -> Floats:
        """For each group: by how much one more shot lowers trace(c' C c).

        `columns` is C c, for the covariance C after these shots. A shot that adds the information M
        changes C by -C M C, so its gain is trace(columns' M columns).
        """
        parts = zip(self.catalogue.offers, shots, self._jacobians, strict=True)
        return self.catalogue.averaged(
            [offer.gains(own, jacobian.matrix @ columns) for offer, own, jacobian in parts]
        )

    def sketch(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """Columns c for which trace(c' C c) is the weighted sum of the parameters' variances.

        With many parameters it is an estimate: those far apart share a column, with random signs.
        """
        listed = np.append(self.unknowns.parameters, self._derived.places)
        wanted, most = listed[weights[listed] > 0], self.catalogue.settings.sketch_columns
        columns = np.zeros((len(weights), min(len(wanted), most)))
        signs = rng.choice([-1, 1], len(wanted))
        columns[wanted, np.arange(len(wanted)) % most] = signs * np.sqrt(weights[wanted])
        return self.unknowns.slopes(self._slopes.T @ columns)

    def _jacobian(self, context: Context) -> Jacobian:
        if id(context.map) not in self._by_map:
            self._by_map[id(context.map)] = self.unknowns.jacobian(context.map, self._point)
        return self._by_map[id(context.map)]

    def _number(self, jacobian: Jacobian, slots: Ints) -> int:
        """Blocks on the same unknowns share a matrix, as many preparations' do."""
        if (block := jacobian.block(slots)) not in self._numbers:
            self._numbers[block] = len(self._fixed)
            self._fixed.append(np.zeros((len(slots),) * 2))
        return self._numbers[block]
