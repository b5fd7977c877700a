"""Kets taken through schedules, as a `Trajectory` with one moment for each schedule."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics.matrices import Duals
from obhl.dynamics.stepping import Evolve, Tree
from obhl.dynamics.steps import Timing
from obhl.dynamics.trajectory import Segment
from obhl.memo import cached_property

Segments = Callable[[Evolve, Complexes, Floats, bool], Segment]
"""For a move, its starts and its durations; and whether derivatives are wanted."""


class Multiplied:
    """From the `duals` of the schedules' unitaries."""

    def __init__(self, duals: Duals, starts: Complexes) -> None:
        self._slopes, self._starts = duals[:, :, 1:], starts
        self.states = duals[:, :, 0] @ starts

    def tangents(self, kets: Ints) -> NDArray[Any]:
        return np.asarray((self._slopes @ self._starts[:, kets]).swapaxes(2, 3))

    def gradient(self, costates: Complexes) -> Floats:
        return _overlaps(self._slopes, costates, self._starts)


class Stepped:
    """Through a `Tree`. Tangents ride along with the kets, and the gradient is taken backwards.

    `powers` are the duals of the tree's own. The tangents take a `rough` tree, which has the same.
    They are projected on the orthonormal `directions` (learned, any), in which a fit moves.
    """

    def __init__(
        self,
        tree: Tree,
        rough: Tree,
        segments: Segments,
        powers: Duals | None,
        starts: Complexes,
        timing: Timing,
        learned: Ints,
        directions: Floats,
    ) -> None:
        self._tree, self._rough, self._segments, self._powers = tree, rough, segments, powers
        self._starts, self._timing, self._learned = starts, timing, learned
        self._directions = directions
        self._count = len(learned) + timing.slopes.shape[1]

    @cached_property
    def states(self) -> Complexes:
        return np.array([self._every[end][:, :, 0] for end in self._tree.ends])

    def tangents(self, kets: Ints) -> NDArray[Any]:
        expansion = block_diag(self._directions, np.eye(self._timing.slopes.shape[1]))
        start = np.zeros((len(self._starts), len(kets), 1 + expansion.shape[1]), dtype=complex)
        start[:, :, 0], powers = self._starts[:, kets], self._powers
        if powers is not None:
            powers = block_diag([[1]], expansion.T) @ powers
        states = self._rough.walk(start, self._with_tangents, powers)
        ends = np.array([states[end] for end in self._rough.ends])
        own, tangents = ends[..., :1], ends[..., 1:]
        # A change of the overall phase can be huge, and cancels only against the rough state.
        tangents -= own * (own.conj() * tangents).sum(axis=1, keepdims=True)
        return np.asarray(tangents @ expansion.T)

    def gradient(self, costates: Complexes) -> Floats:
        total, (n, width) = np.zeros(self._count), self._starts.shape
        pulled: dict[int, Complexes] = {}
        for end, costate in zip(self._tree.ends, costates, strict=True):
            pulled[end] = pulled.get(end, 0) + costate
        for what, parents, children, _ in reversed(self._tree.moves):
            before = np.hstack([self._every[parent][:, :, 0] for parent in parents.tolist()])
            after = np.array([np.hstack([pulled.pop(c) for c in own]) for own in children.tolist()])
            if isinstance(what, Evolve):
                durations, slopes = what.timing(self._timing)
                segment = self._segments(what, before, durations, True)
                by_term, back = segment.adjoint(after)
                by_duration = np.einsum("tim,tim->t", after.conj(), segment.velocities).real
                total += np.append(by_term * what.weights[self._learned], by_duration @ slopes)
            elif isinstance(what, int):
                assert self._powers is not None
                total += _overlaps(self._powers[what : what + 1, :, 1:], after, before)
                back = self._powers[what, :, 0].conj().T @ after[0]
            else:
                back = after[0].conj()
                for gate in reversed(what):
                    back = gate.T @ back
                back = back.conj()
            for parent, own in zip(
                parents.tolist(), back.reshape(n, -1, width).swapaxes(0, 1), strict=True
            ):
                pulled[parent] = pulled.get(parent, 0) + own
        return total

    @cached_property
    def _every(self) -> dict[int, Complexes]:
        def evolve(move: Evolve, before: Complexes) -> Complexes:
            durations = move.timing(self._timing).durations
            return self._segments(move, before[:, :, 0], durations, False).states

        powers = None if self._powers is None else self._powers[:, :, :1]
        return self._tree.walk(self._starts[:, :, None], evolve, powers, keep=True)

    def _with_tangents(self, move: Evolve, before: Complexes) -> Complexes:
        (durations, slopes), terms = move.timing(self._timing), 1 + self._directions.shape[1]
        segment = self._segments(move, before[:, :, 0], durations, True)
        after = np.zeros((len(durations), *before.shape), dtype=complex)
        after[..., 0] = segment.states
        if (earlier := before[:, :, 1:]).any():
            carried = self._segments(move, earlier.reshape(len(before), -1), durations, False)
            after[..., 1:] = carried.states.reshape(len(durations), *earlier.shape)
        after[..., 1:terms] += segment.tangents_along(
            self._directions * move.weights[self._learned, None]
        )
        after[..., terms:] += segment.velocities[..., None] * slopes[:, None, None]
        return after


def _overlaps(slopes: Duals, costates: Complexes, starts: Complexes) -> Floats:
    """Re sum of <costate| dU |start>, for each derivative dU."""
    return np.asarray(np.einsum("tikj,tij->k", slopes, costates.conj() @ starts.T).real)
