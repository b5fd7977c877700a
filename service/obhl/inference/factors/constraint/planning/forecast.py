"""The factor's information as a function of shots that have not been taken.

That information is G' S^-1 G. A recommendation needs it for dozens of divisions of the shots, with
its derivative by each string's shots, and cannot factor S for each. So here S is cut to its
diagonal, on the factor's own `Rows`: a residual has the variance

    s = (sum of its window's squared weights) sum_e g_e^2 c_e^2 v[string_e] / n[string_e],

for one shot's variance v and n shots, plus that of the row's own change. What this leaves out, the
noise that rows share, is put back as one factor: the ratio of the traces of the factor's present
information and of this forecast for the same shots.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats, Ints
from obhl.inference.factors.constraint.planning.cover import Cover, Readings
from obhl.inference.factors.constraint.planning.expected_means import Means
from obhl.inference.factors.constraint.planning.times import places_among
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.context import Context
from obhl.inference.factors.planning import Knowledge

_NO_SHOTS = 1e-30


@dataclass(frozen=True, eq=False)
class _RowBlock:
    """Neighbouring rows, the slots that they hold, and where their dense Jacobian is stored."""

    rows: Ints
    slots: Ints
    cells: slice


class RowBlocks:
    """The rows in blocks along the sweep. With S diagonal, none is conditioned on another."""

    def __init__(self, rows: Rows) -> None:
        self.rows, entries, settings = rows, rows.entries, rows.settings
        order = np.unique(entries.row)
        order = order[np.argsort(rows.ranks[rows.first_qubits[order]], kind="stable")]
        # Rows that make one tile share their slots, and each block would span all of them.
        is_whole = len(order) <= settings.untiled_rows or len(rows.tiles) == 1
        size = max(len(order), 1) if is_whole else settings.quench_tile_rows
        place = np.zeros(rows.count, dtype=np.int64)
        place[order] = np.arange(len(order))
        number, within = np.divmod(place[entries.row], size)
        self.blocks: list[_RowBlock] = []
        self._cell, stop = np.zeros(len(entries.row), dtype=np.int64), 0
        for first in range(0, len(order), size):
            own, some = np.flatnonzero(number == first // size), order[first : first + size]
            slots, column = np.unique(entries.slot[own], return_inverse=True)
            self._cell[own] = stop + within[own] * len(slots) + column
            cells = slice(stop, stop := stop + len(some) * len(slots))
            self.blocks.append(_RowBlock(some, slots, cells))

    def jacobians(self, values: Floats) -> list[Floats]:
        """Entry values of shape (windows, entries), as (windows, rows, slots) for each block."""
        size = self.blocks[-1].cells.stop
        cells = np.array([np.bincount(self._cell, window, size) for window in values], dtype=float)
        return [
            cells[:, block.cells].reshape(len(values), len(block.rows), -1) for block in self.blocks
        ]


class Forecast:
    """`Candidates` that each read one setting of a cover, at all of the times of `means`."""

    def __init__(
        self,
        knowledge: Knowledge,
        context: Context,
        layout: RowBlocks,
        cover: Cover,
        readings: Readings,
        means: Means,
    ) -> None:
        self.context, self.readings = context, readings.readings
        self.times: Floats = np.tile(means.times, (len(self.readings), 1))
        self.slots: Sequence[Ints] = [block.slots for block in layout.blocks]
        self._blocks, self._rows, self._entries = layout.blocks, layout.rows, layout.rows.entries
        self._means, self._shows, settings = means, readings.shows, layout.rows.settings
        self._state_variance = context.is_steady * context.preparation.state_error**2
        self._held = means.shots + self._reserved(knowledge, cover)

        has_factor = context.probe in knowledge.information
        point = knowledge.mean if has_factor else knowledge.draw
        coefficients = knowledge.coefficients(context, point)
        spread = 0 if knowledge.rehearsal else knowledge.variance(context)
        squares = coefficients**2 + settings.floor_share * spread
        self._slope_squares = self._entries.g**2 * squares[self._entries.slot]
        most = settings.windows_for(max(len(own.given) + len(own.own) for own in self._rows.tiles))
        weights, self._lengths = _independent_windows(means.times, most)
        self._jacobians = layout.jacobians(self._jacobian_entries(weights, coefficients))
        self._scale, self._trust, self._ratio, self.includes_data = 1.0, 0.0, 1.0, False
        self._compare_with_factor(knowledge, cover)

        is_short = self._least(means.shots).min(axis=1) < settings.shots_to_choose_bases
        lacking = np.bincount(readings.sets, is_short)
        together = lacking[readings.sets] + (knowledge.model.definition.lab.bases == "random") > 0
        self.groups: Ints = np.where(
            together, readings.sets, len(lacking) + np.arange(len(together))
        )

    def information(self, shots: Floats | None) -> list[Floats]:
        """G' diag(scale / s) G for each block."""
        weights = self._weights(self._means.shots if shots is None else self._after(shots))
        if not self.includes_data:
            weights = np.maximum(weights - self._weights(self._means.shots), 0)
        roots = [
            (jacobian * np.sqrt(weights[:, block.rows, None])).reshape(-1, len(block.slots))
            for block, jacobian in zip(self._blocks, self._jacobians, strict=True)
        ]
        return [root.T @ root for root in roots]

    def gains(self, shots: Floats, columns: Floats) -> Floats:
        """By the chain rule: a residual adds |G columns|^2 / s, and s falls as each v / n does."""
        rows, entries, after = self._rows, self._entries, self._after(shots)
        by_residual = self._weights(after) ** 2 / self._scale
        for block, jacobian in zip(self._blocks, self._jacobians, strict=True):
            moved = jacobian.reshape(-1, len(block.slots)) @ columns[block.slots]
            squares = np.einsum("ij,ij->i", moved, moved)
            by_residual[:, block.rows] *= squares.reshape(len(by_residual), -1)
        by_entry = self._slope_squares * (self._lengths @ by_residual)[entries.row]
        by_string = np.bincount(entries.string, by_entry, after.shape[1])
        if not rows.steady:
            acting = np.unique(entries.row)
            by_string[rows.equations.row_strings[acting]] += by_residual.sum(axis=0)[acting]
        easing = (self._means.variance / np.maximum(after, _NO_SHOTS) ** 2).mean(axis=0)
        return np.asarray(self._shows @ (by_string * easing) / len(after))

    def contrasts(self, shots: Floats, coefficients: Floats, rival: Floats) -> Floats:
        """The residuals are linear in the coefficients, however far apart the two lie."""
        return self.gains(shots, (rival - coefficients)[:, None])

    def shots_held(self) -> Floats:
        return self._least(self._held)

    @staticmethod
    def scale_together(forecasts: Sequence["Forecast"]) -> None:
        """A probe with few shots is scaled like others of its kind, or it would never be tried."""
        for steady in (True, False):
            alike = [forecast for forecast in forecasts if forecast._rows.steady == steady]
            trusts = np.array([1.0, *(forecast._trust for forecast in alike)])
            ratios = np.array([1.0, *(forecast._ratio for forecast in alike)])
            usual = max(1.0, float(trusts @ ratios / trusts.sum()))
            for forecast in alike:
                forecast._scale = usual + forecast._trust * (forecast._ratio - usual)

    def _least(self, shots: Floats) -> Floats:
        shows = self._shows
        return np.array(
            [np.minimum.reduceat(own[shows.indices], shows.indptr[:-1]) for own in shots]
        ).T

    def _after(self, shots: Floats) -> Floats:
        """n, by (time, string)."""
        return np.asarray(self._held + shots @ self._shows / len(self._held))

    def _by_row(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._entries.row, values, self._rows.count), dtype=float)

    def _weights(self, shots: Floats) -> Floats:
        """scale / s: (windows, rows)."""
        noise = (self._means.variance / np.maximum(shots, _NO_SHOTS)).mean(axis=0)
        noise += self._state_variance
        by_row = self._by_row(self._slope_squares * noise[self._entries.string])
        variances = self._lengths[:, None] * by_row
        if not self._rows.steady:
            variances += noise[self._rows.equations.row_strings]
        return np.divide(self._scale, variances, out=np.zeros_like(variances), where=variances > 0)

    def _jacobian_entries(self, weights: Floats, coefficients: Floats) -> Floats:
        """G's entries: (windows, entries)."""
        entries = self._entries
        has_signal = self._has_signal()[entries.slot]
        values = entries.g * (weights @ self._means.values)[:, entries.string] * has_signal
        if self._rows.steady:  # noise in the means must not seem to tell the scale
            along = coefficients[entries.slot] * has_signal
            share = self._by_row(values[0] * along) / np.maximum(self._by_row(along**2), 1e-300)
            values[0] -= share[entries.row] * along
        return np.asarray(values)

    def _has_signal(self) -> Floats:
        """0 for a slot whose strings, after many shots, all have a mean that is only noise."""
        slot, string, means = self._entries.slot, self._entries.string, self._means
        squares = (means.values**2 * means.shots / np.maximum(means.variance, 1e-300)).sum(axis=0)
        is_vague = means.shots.min(axis=0) < self._rows.settings.shots_to_call_a_zero
        count = np.bincount(slot) * len(means.shots)
        excess = np.bincount(slot, squares[string]) - count
        open_question = np.bincount(slot, is_vague[string]) > 0
        return np.asarray(open_question | (excess > 8 * np.sqrt(count)), dtype=float)

    def _reserved(self, knowledge: Knowledge, cover: Cover) -> Floats:
        work, times = knowledge.reserved.get(self.context.probe, ()), self._means.times
        at = places_among(times, (w.time for w in work)) == np.arange(len(times))[:, None]
        shows = cover.shown_by([w.reading for w in work])
        return np.asarray(at * np.array([w.shots for w in work], dtype=float) @ shows)

    def _compare_with_factor(self, knowledge: Knowledge, cover: Cover) -> None:
        """This also stops shots that the factor declines from being asked for."""
        probe, settings = self.context.probe, self._rows.settings
        held, evidence = self._means.shots[:, cover.needed], knowledge.evidence.get(probe)
        if evidence is None or not held.any(axis=1).all():
            return
        if (places_among(self._means.times, evidence.data.pooled) < 0).any():
            return
        self.includes_data = True
        forecast = sum(np.trace(matrix) for matrix in self.information(None))
        real = sum(np.trace(block.matrix) for block in knowledge.information.get(probe, ()))
        shots = float(np.median(held[held > 0]))
        self._trust = shots / (shots + settings.shots_to_trust_means)
        self._ratio = float(min(real / forecast, settings.most_scale)) if forecast > 1e-12 else 1.0
        self.includes_data = self._ratio > settings.least_scale


def _independent_windows(times: Floats, most: int) -> tuple[Floats, Floats]:
    """Weights (windows, times) of sums of intervals with independent noise, and their squares.

    In each, a row's change has the noise of one mean, and its integral that square times as much.
    """
    if len(times) == 1:
        return np.ones((1, 1)), np.ones(1)
    steps = np.diff(np.eye(len(times)), axis=0)
    trapezoids = abs(steps) * np.diff(times)[:, None] / 2
    squares, sums = la.eigh(trapezoids @ trapezoids.T, steps @ steps.T)
    return sums.T[-most:] @ trapezoids, np.maximum(squares[-most:], 0)
