"""What more shots would add to a constraint factor.

Each residual is taken as a measurement of its own, with the noise of the strings in its equation.
That is simple enough to differentiate by every string's shots, and is scaled to the real factor.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats, Ints
from obhl.design.cover import Readings
from obhl.design.knowledge import Knowledge
from obhl.design.means import Means
from obhl.design.rows import Rows
from obhl.design.times import places_among
from obhl.inference.constraints.floor import FLOOR_SHARE
from obhl.model import Probe

_MOST_WINDOWS = 6
_NO_SHOTS = 1e-30
_SHOTS_TO_CHOOSE_BASES = 100
_SHOTS_TO_TRUST_THE_FACTOR = 30
_SHOTS_TO_CALL_A_ZERO = 10_000
_LEAST_SCALE_TO_STAND_IN = 0.2
_MOST_SCALE = 4.0
_QUENCH_SCALE = 1.5  # measured on random chains: the real factor exploits the noise that rows share


class ConstraintCandidates:
    """`Candidates` that each read one setting of a cover, at all of `times`."""

    def __init__(
        self,
        knowledge: Knowledge,
        probe: Probe,
        rows: Rows,
        readings: Readings,
        times: Floats,
        means: Means,
        state_error: float,
    ) -> None:
        self.probe, self.readings = probe, readings.readings
        self.times: Floats = np.tile(times, (len(self.readings), 1))
        self.slots: Sequence[Ints] = [block.slots for block in rows.blocks]
        self._rows, self._means, self._shows = rows, means, readings.shows
        self._state_variance = state_error**2
        self._held = means.shots + self._reserved(knowledge, times)

        has_factor = probe in knowledge.information
        dynamics = knowledge.dynamics(probe, knowledge.mean if has_factor else knowledge.draw)
        spread = 0 if knowledge.rehearsal else knowledge.variance(probe)
        squares = dynamics**2 + FLOOR_SHARE * spread
        self._slope_squares = rows.g**2 * squares[rows.slot]
        weights, self._lengths = _windows(times)
        self._jacobians = rows.jacobians(self._entries(weights, dynamics))
        self._scale, self._trust, self._ratio, self.includes_data = 1.0, 0.0, 1.0, False
        self._calibrate(knowledge)

        lacking = np.bincount(
            readings.sets, self._least(means.shots).min(axis=1) < _SHOTS_TO_CHOOSE_BASES
        )
        together = lacking[readings.sets] + (knowledge.model.definition.lab.bases == "random") > 0
        self.groups: Ints = np.where(
            together, readings.sets, len(lacking) + np.arange(len(together))
        )

    def information(self, shots: Floats | None) -> list[Floats]:
        weights = self._weights(self._means.shots if shots is None else self._after(shots))
        if not self.includes_data:
            weights = np.maximum(weights - self._weights(self._means.shots), 0)
        roots = [
            (jacobian * np.sqrt(weights[:, block.rows, None])).reshape(-1, len(block.slots))
            for block, jacobian in zip(self._rows.blocks, self._jacobians, strict=True)
        ]
        return [root.T @ root for root in roots]

    def gains(self, shots: Floats, columns: Floats) -> Floats:
        rows, after = self._rows, self._after(shots)
        pulls = self._weights(after) ** 2 / self._scale
        for block, jacobian in zip(rows.blocks, self._jacobians, strict=True):
            moved = jacobian.reshape(-1, len(block.slots)) @ columns[block.slots]
            pulls[:, block.rows] *= np.einsum("ij,ij->i", moved, moved).reshape(len(pulls), -1)
        size = after.shape[1]
        by_string = np.bincount(
            rows.string, self._slope_squares * (self._lengths @ pulls)[rows.row], size
        )
        if not rows.steady:
            acting = np.unique(rows.row)
            by_string[rows.equations.row_strings[acting]] += pulls.sum(axis=0)[acting]
        easing = (self._means.variance / np.maximum(after, _NO_SHOTS) ** 2).mean(axis=0)
        return np.asarray(self._shows @ (by_string * easing) / len(after))

    def contrasts(self, shots: Floats, dynamics: Floats, rival: Floats) -> Floats:
        """The residuals are linear in the dynamics, however far apart the two lie."""
        return self.gains(shots, (rival - dynamics)[:, None])

    def shots_held(self) -> Floats:
        return self._least(self._held)

    def _least(self, shots: Floats) -> Floats:
        shows = self._shows
        return np.asarray(np.minimum.reduceat(shots[:, shows.indices], shows.indptr[:-1], axis=1).T)

    def _after(self, shots: Floats) -> Floats:
        return np.asarray(self._held + shots @ self._shows / len(self._held))

    def _weights(self, shots: Floats) -> Floats:
        """One over each residual's variance: (windows, rows)."""
        rows = self._rows
        noise = (self._means.variance / np.maximum(shots, _NO_SHOTS)).mean(axis=0)
        noise += self._state_variance
        variances = self._lengths[:, None] * rows.by_row(self._slope_squares * noise[rows.string])
        if not rows.steady:
            variances += noise[rows.equations.row_strings]
        return np.divide(self._scale, variances, out=np.zeros_like(variances), where=variances > 0)

    def _entries(self, weights: Floats, dynamics: Floats) -> Floats:
        """The Jacobian's entries, by window."""
        rows = self._rows
        entries = (
            rows.g * (weights @ self._means.values)[:, rows.string] * self._has_signal()[rows.slot]
        )
        if rows.steady:  # noise in the means must not seem to tell the scale
            along = dynamics[rows.slot] * self._has_signal()[rows.slot]
            share = rows.by_row(entries[0] * along) / np.maximum(rows.by_row(along**2), 1e-300)
            entries[0] -= share[rows.row] * along
        return np.asarray(entries)

    def _has_signal(self) -> Floats:
        """0 for a slot whose strings, after many shots, all have a mean that is only noise."""
        rows, means = self._rows, self._means
        squares = (means.values**2 * means.shots / np.maximum(means.variance, 1e-300)).sum(axis=0)
        is_vague = means.shots.min(axis=0) < _SHOTS_TO_CALL_A_ZERO
        count = np.bincount(rows.slot) * len(means.shots)
        excess = np.bincount(rows.slot, squares[rows.string]) - count
        open_question = np.bincount(rows.slot, is_vague[rows.string]) > 0
        return np.asarray(open_question | (excess > 8 * np.sqrt(count)), dtype=float)

    def _reserved(self, knowledge: Knowledge, times: Floats) -> Floats:
        work = knowledge.reserved.get(self.probe, ())
        at = places_among(times, (w.time for w in work)) == np.arange(len(times))[:, None]
        shows = self._rows.cover.shown_by([w.reading for w in work])
        return np.asarray(at * np.array([w.shots for w in work], dtype=float) @ shows)

    def _calibrate(self, knowledge: Knowledge) -> None:
        """Compare with the factor, so that shots which it declines stop being asked for."""
        held = self._means.shots[:, self._rows.cover.needed]
        evidence = knowledge.evidence.get(self.probe)
        if evidence is None or not held.any(axis=1).all():
            return
        if (places_among(self.times[0], evidence.pooled) < 0).any():
            return
        self.includes_data = True
        forecast = sum(np.trace(matrix) for matrix in self.information(None))
        real = sum(np.trace(block.matrix) for block in knowledge.information.get(self.probe, ()))
        shots = float(np.median(held[held > 0]))
        self._trust = shots / (shots + _SHOTS_TO_TRUST_THE_FACTOR)
        self._ratio = float(min(real / forecast, _MOST_SCALE)) if forecast > 1e-12 else 1.0
        self.includes_data = self._ratio > _LEAST_SCALE_TO_STAND_IN

    @staticmethod
    def scale_together(offers: Sequence["ConstraintCandidates"]) -> None:
        """A probe with few shots is scaled like others of its kind, or it would never be tried."""
        for steady, least in ((True, 1.0), (False, _QUENCH_SCALE)):
            alike = [offer for offer in offers if offer._rows.steady == steady]
            trusts = np.array([1.0, *(offer._trust for offer in alike)])
            ratios = np.array([least, *(offer._ratio for offer in alike)])
            usual = max(least, float(trusts @ ratios / trusts.sum()))
            for offer in alike:
                offer._scale = usual + offer._trust * (offer._ratio - usual)


def _windows(times: Floats) -> tuple[Floats, Floats]:
    """Weights (windows, times) of sums of intervals with independent noise, and their squares.

    In each, a row's change has the noise of one mean, and its integral that square times as much.
    """
    if len(times) == 1:
        return np.ones((1, 1)), np.ones(1)
    steps = np.diff(np.eye(len(times)), axis=0)
    trapezoids = abs(steps) * np.diff(times)[:, None] / 2
    squares, sums = la.eigh(trapezoids @ trapezoids.T, steps @ steps.T)
    return sums.T[-_MOST_WINDOWS:] @ trapezoids, np.maximum(squares[-_MOST_WINDOWS:], 0)
