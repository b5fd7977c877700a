"""When each qubit of an idle device jumps, and the phases that follow from it.

Terms of Z alone move no population, so the qubits jump independently, whatever their states.
Decay and excitation together are *resets*, which come at the sum of their rates and leave the
qubit in 1 with the share that excitation has in it. A reset that changes the qubit is a jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.simulator.frames import Frames, Waits


@dataclass(frozen=True, eq=False)
class Histories:
    """`bits` (qubits, shots) are the last states, in the frame. The rest list the jumps."""

    bits: Bools
    qubits: Ints
    shots: Ints
    moments: Floats

    @classmethod
    def drawn(
        cls,
        population: Floats,
        rates: tuple[Floats, Floats],
        frames: Frames,
        waits: Waits,
        shots: int,
        rng: np.random.Generator,
    ) -> "Histories":
        """`rates` are decay and excitation, for each qubit and for one shot or all.

        One uniform number gives both a qubit's first state and the moment of its first reset.
        """
        uniform, ones = 1 - rng.random((len(population), shots)), population[:, None]
        bits, total = uniform <= ones, rates[0] + rates[1]
        lasts = np.exp(-total * waits.elapsed)
        is_reset = np.where(bits, uniform > ones * lasts, uniform - ones > (1 - ones) * lasts)
        q, shot = np.nonzero(is_reset & (lasts < 1))
        left, own = uniform[q, shot], population[q]
        survival = np.where(left <= own, left, left - own) / np.where(left <= own, own, 1 - own)
        total, up = np.broadcast_to(total, bits.shape), np.broadcast_to(rates[1], bits.shape)
        now, settles = -np.log(survival) / total[q, shot], frames.last_inversion
        jumps = [(q[:0], shot[:0], now[:0])]
        while len(q):
            wait, heats, target = waits.during(now), up[q, shot] > 0, np.zeros(len(q), bool)
            warm = q[heats], shot[heats]
            target[heats] = rng.random(len(warm[0])) * total[warm] < up[warm]
            target ^= frames.inverted[q, wait]
            changes = target != bits[q, shot]
            jumps.append((q[changes], shot[changes], now[changes]))
            bits[q, shot] = target
            goes_on = heats | (wait < settles[q])  # any other now stays in 0
            q, shot, now = q[goes_on], shot[goes_on], now[goes_on]
            now = now + rng.exponential(size=len(q)) / total[q, shot]
            in_time = now < waits.elapsed
            q, shot, now = q[in_time], shot[in_time], now[in_time]
        return cls(bits, *map(np.concatenate, zip(*jumps, strict=True)))

    @property
    def jumped(self) -> Bools:
        jumped = np.zeros_like(self.bits)
        jumped[self.qubits, self.shots] = True
        return jumped


class Integrals:
    """Over the sequence, of each term's amplitude times the product of its qubits' Z.

    They are given for qubits that all end in the frame's 0, and each that ends in 1 changes the
    sign. With F(t) the integral up to t without jumps, and the jumps of a term's qubits at
    a > b > c ..., that is F(end) - 2 (F(a) - F(b) + F(c) - ...).
    """

    def __init__(
        self, incidence: sp.csr_array, owners: Sequence[str], frames: Frames, waits: Waits
    ) -> None:
        """`incidence` (terms, qubits) is 1 where a term acts, and `owners` names its operator."""
        self._waits, self._terms_on = waits, sp.csr_array(incidence.T)
        number = {owner: i for i, owner in enumerate(waits.amplitudes)}
        self._owners = np.array([number[owner] for owner in owners], int)
        self._first, self._last = np.stack(list(waits.amplitudes.values()), axis=1)
        self._signs = 1 - 2 * (incidence @ frames.inverted.astype(np.int8) & 1)
        areas = (self._first + self._last) / 2 * waits.durations
        self._before = np.zeros((len(owners), len(waits.durations) + 1))
        np.cumsum(self._signs * areas[self._owners], axis=1, out=self._before[:, 1:])

    def over(self, histories: Histories, heeded: Bools) -> Floats:
        """(terms, shots). Only the jumps of the qubits that are `heeded` count."""
        shots, waits = histories.bits.shape[1], self._waits
        jump = np.flatnonzero(heeded[histories.qubits])
        reached = self._terms_on[histories.qubits[jump]]
        jump, term = jump.repeat(np.diff(reached.indptr)), reached.indices.astype(np.int64)
        cell, moment = term * shots + histories.shots[jump], histories.moments[jump]
        order = np.argsort(cell - moment / (2 * waits.elapsed or 1))  # the latest first in a cell
        cell, term, moment = cell[order], term[order], moment[order]
        places = np.arange(len(cell))
        rank = places - np.maximum.accumulate(places * (np.diff(cell, prepend=-1) != 0))
        wait, owner = waits.during(moment), self._owners[term]
        duration, first = waits.durations[wait], self._first[owner, wait]
        into = moment - (waits.ends[wait] - duration)
        area = into * (first + (self._last[owner, wait] - first) * into / (2 * duration))
        until = self._before[term, wait] + self._signs[term, wait] * area
        lost = np.bincount(cell, until * (2 - 4 * (rank & 1)), len(self._before) * shots)
        return np.asarray(self._before[:, -1:] - lost.reshape(-1, shots))
