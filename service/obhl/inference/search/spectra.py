"""Starting points and aliases from the spectra of plain fringes.

Late times alone, or one quadrature, give each qubit hundreds of false minima, and no descent from a
draw is likely to find the true one. But a fringe has one frequency w, and its cost

    sum over times of shots x (mean - Re(amplitude e^(i w t)))^2 / 2

can be tabled over all that the prior allows. The dips of a qubit's fringes, combined, give a short
list of *guesses* for the unknowns around it. Neighbours share unknowns, and belief propagation
finds the guesses on which they agree. The cost of all this grows linearly with the device.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats, Ints
from obhl.inference.factors.capabilities import Fringe, HasFringes, ProbeFactor
from obhl.inference.graph import Unknowns
from obhl.inference.search.settings import SearchSettings


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """A fringe's `costs` on a grid of `shifts` of its frequency, which is slopes . unknowns."""

    slopes: dict[int, float]
    shifts: Floats
    costs: Floats

    def dips(self, most: int) -> Floats:
        inner = self.costs[1:-1]
        places = 1 + np.flatnonzero((inner < self.costs[:-2]) & (inner <= self.costs[2:]))
        spread = sum(slope**2 for slope in self.slopes.values())
        with_prior = self.costs[places] + self.shifts[places] ** 2 / (2 * spread)
        return self.shifts[places[np.argsort(with_prior)[:most]]] if len(places) else np.zeros(1)


@dataclass(frozen=True, eq=False)
class _Guesses:
    """For one qubit: `points` (guesses, unknowns), their `costs`, and how sharply each is known."""

    unknowns: Ints
    points: Floats
    costs: Floats
    variance: Floats


def guessed(
    factors: Sequence[ProbeFactor], unknowns: Unknowns, settings: SearchSettings
) -> list[Floats]:
    """The best point, and then the runners-up on every qubit at once, where they are plausible.

    An unknown that no fringe holds is NaN.
    """
    by_qubit: dict[int, list[_Spectrum]] = defaultdict(list)
    for factor in factors:
        if isinstance(factor, HasFringes):
            rows = unknowns.jacobian(factor.map, unknowns.prior.off_centre).matrix
            expected = factor.map.coefficients(unknowns.prior.mean)
            for fringe in factor.fringes():
                slopes: dict[int, float] = defaultdict(float)
                for slot, weight in zip(fringe.slots.tolist(), fringe.weights, strict=True):
                    for i in range(rows.indptr[slot], rows.indptr[slot + 1]):
                        slopes[int(rows.indices[i])] += weight * rows.data[i]
                if slopes and fringe.times.any():
                    centre = float(fringe.weights @ expected[fringe.slots])
                    by_qubit[fringe.qubit].append(_spectrum(fringe, centre, slopes, settings))
    guesses = [_guesses(spectra, settings) for spectra in by_qubit.values()]
    beliefs = _beliefs(guesses, settings.propagation_rounds)
    points = []
    for rank in range(settings.most_modes if guesses else 0):
        point, is_new = np.full(unknowns.size, np.nan), False
        # Runners-up are written last, so that they prevail over their neighbours' best.
        chosen = [_ranked(belief, rank, settings.negligible_log_mass) for belief in beliefs]
        for i in sorted(range(len(guesses)), key=lambda i: chosen[i][1]):
            point[guesses[i].unknowns] = guesses[i].points[chosen[i][0]]
            is_new |= chosen[i][1]
        if rank and not is_new:
            break
        points.append(point)
    return points


def _ranked(belief: Floats, rank: int, negligible: float) -> tuple[int, bool]:
    """The guess of this rank if plausible, or else the best; and whether it is a
    runner-up.
    """
    order = np.argsort(belief, kind="stable")
    is_plausible = 0 < rank < len(order) and belief[order[rank]] < belief.min() + negligible
    return int(order[rank if is_plausible else 0]), bool(is_plausible)


def _spectrum(
    fringe: Fringe, centre: float, slopes: dict[int, float], settings: SearchSettings
) -> _Spectrum:
    """Over five prior sds either way, in steps of a tenth of a radian at the latest time."""
    reach = 5 * sum(slope**2 for slope in slopes.values()) ** 0.5
    count = np.clip(20 * reach * fringe.times.max(), 50, settings.most_frequencies)
    shifts = np.linspace(-reach, reach, int(count))
    phases = np.outer(centre + shifts, fringe.times) + np.angle(fringe.amplitudes)
    misses = fringe.means - abs(fringe.amplitudes) * np.cos(phases)
    return _Spectrum(slopes, shifts, misses**2 @ fringe.shots / 2)


def _guesses(spectra: Sequence[_Spectrum], settings: SearchSettings) -> _Guesses:
    """Some independent fringes fix a point by one dip each. All the fringes then judge it."""
    unknowns = sorted({unknown for spectrum in spectra for unknown in spectrum.slopes})
    slopes = np.array([[spectrum.slopes.get(u, 0.0) for u in unknowns] for spectrum in spectra])
    depths = np.array([np.ptp(spectrum.costs) for spectrum in spectra]) + 1e-9
    _, triangle, order = la.qr((slopes * depths[:, None] ** 0.5).T, mode="economic", pivoting=True)
    leading = order[: np.count_nonzero(abs(triangle.diagonal()) > 1e-6 * abs(triangle[0, 0]))]
    each = max(int(settings.most_guesses_tried ** (1 / len(leading))), 1)
    dips = np.meshgrid(*(spectra[i].dips(each) for i in leading))
    points = np.reshape(dips, (len(leading), -1)).T @ np.linalg.pinv(slopes[leading]).T
    costs = (points**2).sum(axis=1) / 2
    for spectrum, shifts in zip(spectra, slopes @ points.T, strict=True):
        costs += np.interp(shifts, spectrum.shifts, spectrum.costs)
    curvatures = [
        max(np.diff(s.costs, 2).max(), 0) / (s.shifts[1] - s.shifts[0]) ** 2 for s in spectra
    ]
    # A dip is only as sharp as the grid, and the rough amplitudes, allow.
    sharpness = np.minimum(curvatures, [(s.shifts[1] - s.shifts[0]) ** -2 for s in spectra])
    precision = np.eye(len(unknowns)) + slopes[leading].T * sharpness[leading] @ slopes[leading]
    kept = np.argsort(costs, kind="stable")[: settings.most_guesses_kept]
    return _Guesses(
        np.array(unknowns), points[kept], costs[kept], np.linalg.inv(precision).diagonal()
    )


def _beliefs(guesses: Sequence[_Guesses], rounds: int) -> list[Floats]:
    """Each guess's least total cost, by min-sum messages between qubits that share an unknown."""
    links = dict(_links(guesses))
    messages = {link: np.zeros(len(guesses[link[1]].costs)) for link in links}
    beliefs = [own.costs.copy() for own in guesses]
    sweep = sorted(
        links, key=lambda link: (link[0] > link[1], link[0] if link[0] < link[1] else -link[0])
    )
    for a, b in sweep * rounds:
        message = ((beliefs[a] - messages[b, a])[:, None] + links[a, b]).min(axis=0)
        message -= message.min()
        beliefs[b] += message - messages[a, b]
        messages[a, b] = message
    return beliefs


def _links(guesses: Sequence[_Guesses]) -> Iterable[tuple[tuple[int, int], Floats]]:
    """For each ordered pair of qubits: by how much their guesses disagree, as a cost."""
    holders: dict[int, list[int]] = defaultdict(list)
    for i, own in enumerate(guesses):
        for unknown in own.unknowns.tolist():
            holders[unknown].append(i)
    for a, b in sorted({pair for own in holders.values() for pair in itertools.pairwise(own)}):
        one, other = guesses[a], guesses[b]
        _, left, right = np.intersect1d(one.unknowns, other.unknowns, return_indices=True)
        gaps = one.points[:, None, left] - other.points[:, right]
        costs = gaps**2 @ (0.5 / (one.variance[left] + other.variance[right]))
        yield from (((a, b), costs), ((b, a), costs.T))
