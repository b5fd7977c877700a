"""The posterior that a division of shots would lead to."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.design.menu import Menu
from obhl.inference.precision import Precision
from obhl.inference.unknowns import Lift, ProbeMap, unknowns_of
from obhl.model import Probe

_COLUMNS = 32


class Forecast:
    """Precisions over the model's unknowns. Shots are given for each offer's candidates."""

    def __init__(self, menu: Menu) -> None:
        self.menu, self.unknowns = menu, unknowns_of(menu.model)
        self._lifts: list[Lift] = []
        self._fixed: list[Floats] = []
        self._numbers: dict[tuple[bytes, bytes, bytes, int], int] = {}
        replaced = {offer.probe for offer in menu.offers if offer.includes_data}
        for probe, blocks in menu.knowledge.information.items():
            for block in () if probe in replaced else blocks:
                self._fixed[self._number(probe, block.slots)] += block.matrix
        self._places = [[self._number(o.probe, slots) for slots in o.slots] for o in menu.offers]
        self._maps = [self._map(offer.probe).matrix for offer in menu.offers]

    def work(self, precision: Precision) -> float:
        """Roughly the seconds that one core needs for such a precision and its gains."""
        sizes = np.array([len(front.unknowns) for front in precision.layout.fronts], dtype=float)
        cells = sum(o.times.size * sum(map(len, o.slots)) / len(o.slots) for o in self.menu.offers)
        blocks = sum(map(len, self._places))
        return float(
            3e-11 * (sizes**3).sum() + 2e-8 * (sizes**2).sum() + 1e-7 * cells + 2e-4 * blocks + 3e-4
        )

    def precision(self, shots: Sequence[Floats] | None) -> Precision:
        """With these shots and the reserved ones; for None, as it is now."""
        matrices = list(self._fixed)
        for i, (offer, places) in enumerate(zip(self.menu.offers, self._places, strict=True)):
            for place, matrix in zip(
                places, offer.information(None if shots is None else shots[i]), strict=True
            ):
                matrices[place] = matrices[place] + matrix
        return Precision(self.unknowns, self._lifts, matrices)

    def variances(self, precision: Precision) -> Floats:
        """By parameter."""
        return self.unknowns.shifts(np.sqrt(precision.inverse_diagonal())) ** 2

    def gains(self, shots: Sequence[Floats], columns: Floats) -> Floats:
        """For each group: by how much one more shot lowers trace(c' covariance c).

        `columns` is the covariance, after these shots, times c.
        """
        parts = zip(self.menu.offers, shots, self._maps, strict=True)
        return self.menu.averaged(
            [offer.gains(own, matrix @ columns) for offer, own, matrix in parts]
        )

    def sketch(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """Columns c for which trace(c' covariance c) is the weighted sum of parameters' variances.

        With many parameters it is an estimate: those far apart share a column, with random signs.
        """
        roots = self.unknowns.slopes(np.sqrt(weights))
        wanted = np.flatnonzero(roots)
        columns = np.zeros((self.unknowns.size, min(len(wanted), _COLUMNS)))
        signs = rng.choice([-1, 1], len(wanted))
        columns[wanted, np.arange(len(wanted)) % _COLUMNS] = signs * roots[wanted]
        return columns

    def _map(self, probe: Probe) -> ProbeMap:
        """Maps are kept with the model, so proposed states, which come and go, share one."""
        is_proposal = probe.preparation in self.menu.proposals
        return self.unknowns.map(
            self.menu.model, Probe("", probe.controls) if is_proposal else probe
        )

    def _number(self, probe: Probe, slots: Ints) -> int:
        """Blocks on the same unknowns share a matrix, as many preparations' do."""
        lift = self._map(probe).lift(slots)
        key = (lift.unknowns.tobytes(), lift.place.tobytes(), lift.weight.tobytes(), len(slots))
        if key not in self._numbers:
            self._numbers[key] = len(self._lifts)
            self._lifts.append(lift)
            self._fixed.append(np.zeros((len(slots),) * 2))
        return self._numbers[key]
