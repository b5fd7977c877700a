"""The search among false minima on a large device, at a cost that grows linearly with it.

A descent of the whole device ends in the true minimum in some neighbourhoods and in a false one in
others, so no number of whole restarts would do. But the cost is a sum over qubits. Where two minima
differ in *regions* that share no qubit's cost, each region can be judged, and the better taken, on
its own. So one descent is a trial for every neighbourhood at once.

The trials are the earlier fit, descents through the times from the prior's mean and from draws, the
guesses of `spectra`, and changes of sign. Points are in the unknowns throughout, and the same
arguments give the same answer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.factors.capabilities import IsLocal
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Expansion
from obhl.inference.search.aliases import Aliases
from obhl.inference.search.settings import SearchSettings
from obhl.inference.search.spectra import guessed
from obhl.inference.search.stages import drawn_start, is_hopeless, stages
from obhl.inference.search.symmetries import hidden_generators


@dataclass(frozen=True, eq=False)
class _Minimum:
    """`sd` is by unknown, and widened under misfit. `costs` and `misfits` are by qubit."""

    point: Floats
    sd: Floats
    costs: Floats
    misfits: Bools

    def differs(self, point: Floats) -> Bools:
        """Where the point lies outside the 95% interval."""
        return np.asarray(abs(point - self.point) > 2 * self.sd)


class LocalSearch:
    def __init__(
        self, workspace: Workspace, factors: Sequence[IsLocal], settings: SearchSettings
    ) -> None:
        model, unknowns = workspace.model, workspace.unknowns
        self._model = model
        self._factors, self._unknowns, self._settings = factors, unknowns, settings
        # With two stages at least, descents can join before the last, which costs the most.
        self._stages = stages(workspace, factors, settings, fewest=2)
        self._aliases = Aliases(workspace, factors, settings)
        self._rng = np.random.default_rng(0)
        self._is_coupling: Bools = model.is_coupling[unknowns.parameters]
        self._draw = partial(drawn_start, self._unknowns, self._is_coupling, self._rng)
        by_factor = (
            factor.influence() @ abs(unknowns.jacobian(factor.map, model.prior.off_centre).matrix)
            for factor in factors
        )
        self._influence = sp.csc_array(sum(by_factor) > 0, dtype=float)  # (qubits, unknowns)
        self._first_trail: list[Floats] = []
        self._found: list[_Minimum] = []

    def run(self, starts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The best point, and how far each unknown lies there from its farthest rival."""
        jitter = 0.01 * self._draw()  # the prior mean itself may be a saddle
        first = self._through_the_times(jitter)
        assert first is not None
        best = self._land(first)
        for start in starts:
            if best.differs(start).any():
                best = self._improved(best, self._land(start))
        for guess in guessed(self._factors, self._unknowns, self._settings):
            start = np.where(np.isnan(guess), best.point * self._is_coupling, guess)
            # An outcome of chance 0 walls off one side of a crest from the other, however near.
            is_far = self._stages[-1].phase((start - best.point) * self._is_coupling) > 1
            if is_far or best.misfits.any():
                best = self._improved(best, self._land(start))
        suspect = self._is_coupling
        for trial in range(self._settings.local_descents):
            # Two trials draw everything. Later ones draw half of what is in doubt, so that the
            # regions in which they differ from the best stay apart.
            drawn = suspect & (self._rng.random(len(suspect)) < (1.0 if trial < 2 else 0.5))
            point = self._through_the_times(np.where(drawn, self._draw(), best.point))
            if point is not None:
                best = self._improved(best, self._land(point))
            if trial:
                torn = np.any([best.differs(other.point) for other in self._found], axis=0)
                suspect = self._is_coupling & (torn | (best.misfits @ self._influence > 0))
            if not suspect.any():
                break
        for turned in self._sign_changes(best):
            best = self._with_signs_tried(best, turned)
        best = self._with_aliases_tried(best)
        return best.point, self._rivals(best)

    def _with_aliases_tried(self, best: _Minimum) -> _Minimum:
        """Each hop is taken from the best so far, and judged on the qubits that it concerns."""
        whole, start = self._stages[-1], best
        allowed = whole.seconds + self._settings.most_seconds
        for hop in self._aliases.hops(start.point, start.costs.sum()):
            moved = hop.point != start.point
            point = np.where(moved, hop.point, best.point)
            is_known = any(not own.differs(point)[moved].any() for own in self._found)
            if whole.seconds < allowed and not is_known:
                near, whole.seconds = (
                    self._influence @ moved > 0,
                    whole.seconds + whole.seconds_a_visit,
                )
                costs = self._costs(point)[near].sum(), best.costs[near].sum()
                if self._aliases.is_worth_landing(hop, *costs):
                    best = self._improved(best, self._land(point))
        return best

    def _through_the_times(self, start: Floats) -> Floats | None:
        """All stages but the last, with the prior centred on `start`, or all descents would be one.

        None if it has joined the first descent everywhere, and so would end where that did.
        """
        settings, point, is_first = self._settings, start, not self._first_trail
        for k, stage in enumerate(self._stages[:-1]):
            point = stage.descend(
                point, start, settings.stage_gain, settings.stage_steps
            ).expansion.point
            if is_first:
                self._first_trail.append(point)
            elif self._stages[k + 1].phase(point - self._first_trail[k]) < settings.same_valley:
                return None
        return point

    def _land(self, start: Floats) -> _Minimum:
        settings = self._settings
        at = (
            self._stages[-1]
            .descend(start, 0.0, settings.stage_gain, settings.final_steps)
            .expansion
        )
        squares, rows = np.zeros((2, self._influence.shape[0]))
        for residuals in (part.residuals for part in at.linearisations):
            squares[residuals.sites] += residuals.chi_squares
            rows[residuals.sites] += residuals.rows
        p_values = chdtrc(np.maximum(rows, 1), np.maximum(squares, 0))
        # Chi-square has no bound where an outcome is held impossible, as on a saddle at zero.
        ratio = min(at.chi_square, 2 * at.data_cost) / max(at.rows, 1)
        sd = np.sqrt(at.marginals.variance * max(ratio, 1)).clip(0, 1)
        misfits = p_values < settings.suspect_p_value / len(rows)
        self._found.append(_Minimum(at.point, sd, self._costs(at.point), misfits))
        return self._found[-1]

    def _costs(self, point: Floats) -> Floats:
        values = self._unknowns.values(point)
        return np.asarray(sum(f.costs_by_qubit(f.map.coefficients(values)) for f in self._factors))

    def _regions(
        self, best: _Minimum, point: Floats, costs: Floats, differs: Bools
    ) -> tuple[Ints, Floats, Floats]:
        """For the unknowns that differ: their region's number, and by region the cost of `best` and
        by how much the other point's exceeds it, the prior's part included.
        """
        touching = self._influence[:, differs]
        count, labels = connected_components(touching.T @ touching, directed=False)
        members = sp.csr_array(
            (np.ones(len(labels)), (np.arange(len(labels)), labels)), (len(labels), count)
        )
        qubits = sp.csr_array((touching @ members).T > 0, dtype=float)
        prior = self._unknowns.prior_precision
        by_unknown = (point * (prior @ point) - best.point * (prior @ best.point))[differs] / 2
        return labels, qubits @ best.costs, qubits @ (costs - best.costs) + by_unknown @ members

    def _improved(self, best: _Minimum, other: _Minimum) -> _Minimum:
        """With the regions in which the other minimum is better."""
        # A sum of vague couplings may be sharp, so a far lower cost marks a difference too.
        is_better = best.costs - other.costs > self._settings.negligible_log_mass
        differs = (
            best.differs(other.point)
            | other.differs(best.point)
            | (is_better @ self._influence > 0)
        )
        if not differs.any():
            return best
        labels, _, losses = self._regions(best, other.point, other.costs, differs)
        if (losses >= 0).all():
            return best
        if (losses < 0).all():
            return other
        differs[differs] = losses[labels] < 0
        return self._land(np.where(differs, other.point, best.point))

    def _sign_changes(self, best: _Minimum) -> Iterator[Bools]:
        """Sets of changes that share no qubit's cost, so that each set is one trial.

        The changes are all couplings at once; the hidden symmetries that turn only couplings whose
        prior hardly minds, and those that it might allow; and each coupling alone whose sign
        is in doubt.
        """
        unknowns, mirrored = self._unknowns, self._mirrored(best)
        prior_losses = (mirrored**2 - best.point**2) / 2
        known = {string for factor in self._factors for string in factor.known_strings()}
        changes = [np.flatnonzero(self._is_coupling)]
        for most in (1.0, self._settings.negligible_log_mass):
            kept = unknowns.parameters[self._is_coupling & (prior_losses > most)].tolist()
            turned = hidden_generators(self._model, known, kept)[:, unknowns.parameters]
            changes += map(np.flatnonzero, turned)
        is_possible = prior_losses < self._settings.negligible_log_mass
        is_possible |= best.misfits @ self._influence > 0
        changes += list(
            np.flatnonzero(self._is_coupling & is_possible & self._unsigned(best))[:, None]
        )
        sets: list[tuple[Bools, Bools]] = []
        indices, starts = self._influence.indices, self._influence.indptr
        for change in filter(None, dict.fromkeys(tuple(own.tolist()) for own in changes)):
            qubits = np.concatenate([indices[starts[i] : starts[i + 1]] for i in change])
            if (room := next((own for own in sets if not own[0][qubits].any()), None)) is None:
                room = np.zeros(len(best.costs), dtype=bool), np.zeros(unknowns.size, dtype=bool)
                sets.append(room)
            room[0][qubits], room[1][list(change)] = True, True
        return (turned for _, turned in sets)

    def _unsigned(self, best: _Minimum) -> Bools:
        """Where the early data do not show the sign in first order, around couplings of zero."""
        zero = (self._mirrored(best) + best.point) / 2
        early = self._stages[max(len(self._stages) - 2, 0)].graph
        at_zero = Expansion(early, np.where(self._is_coupling, zero, best.point))
        sd = np.sqrt(at_zero.marginals.variance)
        is_near_zero = abs(best.point - zero) < 3 * best.sd
        return np.asarray((abs(best.point - zero) < 3 * sd) & ~is_near_zero)

    def _mirrored(self, best: _Minimum) -> Floats:
        return 2 * self._unknowns.of(self._model.signs.pivots) - best.point

    def _with_signs_tried(self, best: _Minimum, turned: Bools) -> _Minimum:
        """The data may hold only a coupling's square. Changes are landed on unless hopeless."""
        mirrored = self._mirrored(best)
        point = np.where(turned, mirrored, best.point)
        labels, least, losses = self._regions(best, point, self._costs(point), turned)
        turned[turned] = ~is_hopeless(least + losses, least)[labels]
        # A coupling near 0 only falls back to where it was.
        if not (turned & (abs(mirrored - best.point) > 6 * best.sd)).any():
            return best
        return self._improved(best, self._land(np.where(turned, mirrored, best.point)))

    def _rivals(self, best: _Minimum) -> Floats:
        distances = np.zeros(len(best.point))
        for other in self._found:
            if (differs := best.differs(other.point)).any():
                labels, _, losses = self._regions(best, other.point, other.costs, differs)
                # A descent that stopped short in the same valley loses sds^2 / 2, and is no rival.
                sds = abs(other.point - best.point)[differs] / best.sd[differs]
                differs[differs] = losses[labels] < np.minimum(
                    self._settings.negligible_log_mass, sds**2 / 4
                )
                distances = np.maximum(distances, abs(other.point - best.point) * differs)
        return distances
