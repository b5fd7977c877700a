"""The factors that the means of idle qubits are products of, with their derivatives.

Each *site* is such a factor at one moment. It depends on a few *variables*, which are linear in the
coefficients, and on the clocks. Below, a and L are a schedule's signed and plain lengths.

    across   (1 - 2 f) exp(i w a - loss L), for a qubit that is read in X or Y
    along    the start's mean of diag(m0, m1), for a neighbour of such a qubit or a Z that is read
    noise    exp(-v p^2 / 2) or cos(sqrt(v) p), where a fluctuation of size 1 gives the phase p
    linear   1 - 2 f for a flip, or the error of a mean at the start

Before the start only the terms act, since dissipation does not run backwards.
"""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Complexes, Floats, Ints
from obhl.dynamics.idle.toggling import Flip, Skeleton, Toggling, Wait
from obhl.dynamics.steps import Timing


class Sites(Protocol):
    def factors(self, variables: Floats, timing: Timing, derivatives: bool) -> Complexes:
        """From (variables, sites): their values, and below them any slopes by the variables.

        The clocks come after the variables that are given.
        """


class Linear:
    def __init__(self, constants: Floats) -> None:
        self._constants = constants

    def factors(self, variables: Floats, timing: Timing, derivatives: bool) -> Complexes:
        rows = np.zeros((1 + derivatives * (1 + timing.slopes.shape[1]), len(self._constants)))
        rows[0], rows[1:2] = self._constants + variables[0], 1
        return rows.astype(complex)


class Across:
    """Its variables are w, the loss and the chance f of a flip."""

    def __init__(self, toggling: Toggling, qubits: Ints, moments: Ints, growth: float) -> None:
        self._signed, self._growth = toggling.signed(qubits, moments), growth
        self._plain = toggling.signed(np.full(len(qubits), -1), moments)

    def factors(self, variables: Floats, timing: Timing, derivatives: bool) -> Complexes:
        (w, loss, flip), (durations, slopes) = variables, timing
        signed, length = self._signed @ durations, self._plain @ durations.clip(0)
        loss = np.maximum(loss, -self._growth / np.maximum(length, 1e-300))
        turned = np.exp(1j * w * signed - loss * length)
        values = (1 - 2 * flip) * turned
        if not derivatives:
            return np.asarray(values[None])
        by_clock = 1j * w * (self._signed @ slopes).T
        by_clock -= loss * (self._plain @ (slopes * (durations[:, None] > 0))).T
        return np.vstack(
            [values, 1j * signed * values, -length * values, -2 * turned, by_clock * values]
        )


class Noise:
    """Its variable is the variance v. `phases` is (sites, durations). Below v = 0 it is linear."""

    def __init__(self, phases: sp.csr_array, is_gaussian: Bools) -> None:
        self._phases, self._is_gaussian = phases, is_gaussian

    def factors(self, variables: Floats, timing: Timing, derivatives: bool) -> Complexes:
        variance, phase = variables[0], self._phases @ timing.durations
        square = variance * phase**2
        fading, angle = np.exp(-square.clip(0) / 2), np.sqrt(square.clip(0))
        values = np.where(self._is_gaussian, fading, np.cos(angle)) - square.clip(None, 0) / 2
        if not derivatives:
            return np.asarray(values[None], dtype=complex)
        by_square = -np.where(self._is_gaussian, fading, np.sinc(angle / np.pi)) / 2
        by_clock = 2 * variance * phase * (self._phases @ timing.slopes).T
        return np.vstack([values, by_square * phase**2, by_square * by_clock]).astype(complex)


class _Group(NamedTuple):
    """The sites of one skeleton: their `variables` and, by place, their durations and slopes."""

    qubits: Ints
    partners: Ints
    variables: Floats
    durations: Floats
    slopes: Floats


class Along:
    """Its variables are a frequency w for each row of `partners`, then decay g, excitation e and f.

    The operator diag(m0, m1) ends as `ends`, and is taken back through each wait by

        dm0/dt = i w m0 + e (m1 - m0),    dm1/dt = -i w m1 + g (m0 - m1).

    Its mean is of_one (m0 + m1) / 2 + of_z (1 - 2 f) (m0 - m1) / 2. A state here is indexed
    [value or slope, m0 or m1, column, site].
    """

    def __init__(
        self,
        toggling: Toggling,
        qubits: Ints,
        moments: Ints,
        partners: Ints,
        weights: Floats,
        growth: float,
    ) -> None:
        self._toggling, self._qubits, self._partners = toggling, qubits, partners
        (self._ends, self._of_one, self._of_z), self._growth = weights, growth
        self._groups = list(toggling.groups(moments))
        self._plain = toggling.signed(np.full(len(qubits), -1), moments)

    def factors(self, variables: Floats, timing: Timing, derivatives: bool) -> Complexes:
        flip, count = variables[-1], len(variables)
        variables, length = variables.copy(), self._plain @ timing.durations.clip(0)
        variables[-3:-1] = np.maximum(variables[-3:-1], -self._growth / np.maximum(length, 1e-300))
        rows = 1 + derivatives * (count + timing.slopes.shape[1])
        states = np.zeros((rows, 2, len(flip)), dtype=complex)
        for skeleton, own, numbers in self._groups:
            timed = timing.durations[numbers].T, timing.slopes[numbers].transpose(1, 2, 0)
            group = _Group(self._qubits[own], self._partners[:, own], variables[:, own], *timed)
            end = np.array([np.ones(len(own)), self._ends[own]], dtype=complex)[None, :, None]
            state = self._back(skeleton, end, self._toggling.signs(skeleton), group, rows)
            states[: len(state), :, own] = state[:, :, 0]
        kept = self._of_z * (1 - 2 * flip)
        found = (self._of_one + kept) / 2 * states[:, 0] + (self._of_one - kept) / 2 * states[:, 1]
        if derivatives:
            found[count] = self._of_z * (states[0, 1] - states[0, 0])
        return np.asarray(found)

    def _back(
        self, steps: Skeleton, state: Complexes, signs: Floats, group: _Group, rows: int
    ) -> Complexes:
        """`signs` are those after the steps. The state may still lack its slopes, which are 0."""
        for step in reversed(steps):
            if isinstance(step, Wait):
                state = _waited(state, signs, group, step.place, rows)
            elif not isinstance(step, Flip):
                pairs, odd = divmod(step.times, 2)  # two rounds leave every sign as it was
                unit: Complexes = np.tile(
                    np.eye(2, dtype=complex)[None, :, :, None], state.shape[3]
                )
                square = self._back(step.steps * 2, unit, signs, group, rows) if pairs else unit
                for bit in range(pairs.bit_length()):
                    square = _product(square, square) if bit else square
                    state = _product(square, state) if pairs >> bit & 1 else state
                state = self._back(step.steps * odd, state, signs, group, rows)
            signs = signs * self._toggling.signs((step,))
        return state


def _waited(state: Complexes, signs: Floats, group: _Group, place: int, rows: int) -> Complexes:
    """The generator is N - u, where

        N = [[d, e], [g, -d]],    d = i w + (g - e) / 2,    u = (g + e) / 2.

    As N^2 = q = d^2 + e g, its exponential is C + S N, where C = exp(-u t) cosh(sqrt(q) t) and
    S = exp(-u t) sinh(sqrt(q) t) / sqrt(q).
    """
    t, is_flipped = group.durations[place], signs[group.qubits] < 0
    toggles, (*ws, g, e, _) = signs[group.qubits] * signs[group.partners], group.variables
    g, e = np.where(is_flipped, (e, g), (g, e)) * (t > 0)
    u, d = (g + e) / 2, (g - e) / 2 + 1j * (toggles * ws).sum(axis=0)
    q = d**2 + e * g
    root, z = np.sqrt(q), q * t**2
    rising, falling, is_small = np.exp((root - u) * t), np.exp(-(root + u) * t), abs(z) < 1e-4
    c, safe, fading = (rising + falling) / 2, np.where(is_small, 1, root), np.exp(-u * t)
    s = np.where(is_small, fading * t * (1 + z / 6 * (1 + z / 20)), (rising - falling) / (2 * safe))

    def turned(m: Complexes) -> Complexes:
        """N m."""
        m0, m1 = m[..., 0, :, :], m[..., 1, :, :]
        return np.stack([d * m0 + e * m1, g * m0 - d * m1], axis=-3)

    after, moved = np.zeros((rows, *state.shape[1:]), dtype=complex), turned(state)
    after[: len(state)] = c * state + s * moved
    if rows == 1:
        return after
    s_slope = np.where(is_small, fading * t**3 / 6 * (1 + z / 10), (t * c - s) / (2 * safe**2))
    by_q, (s0, s1) = t * s / 2 * state[0] + s_slope * moved[0], s * state[0]
    by_d, faded = 2 * d * by_q + np.array([s0, -s1]), t / 2 * after[0]
    by_g, by_e = by_d / 2 + e * by_q - faded, g * by_q - by_d / 2 - faded
    by_g[1] += s0
    by_e[0] += s1
    count = len(toggles)
    after[1 : 1 + count] += toggles[:, None, None] * (1j * by_d)
    after[1 + count] += np.where(is_flipped, by_e, by_g) * (t > 0)
    after[2 + count] += np.where(is_flipped, by_g, by_e) * (t > 0)
    after[4 + count :] += group.slopes[place][:, None, None] * (turned(after[0]) - u * after[0])
    return after


def _product(matrix: Complexes, state: Complexes) -> Complexes:
    """By the product rule."""

    def times(left: Complexes, right: Complexes) -> Complexes:
        return left[:, :, :1] * right[:, None, 0] + left[:, :, 1:] * right[:, None, 1]

    product = np.zeros((max(len(matrix), len(state)), *state.shape[1:]), dtype=complex)
    product[: len(matrix)] = times(matrix, state[:1])
    product[1 : len(state)] += times(matrix[:1], state[1:])
    return product
