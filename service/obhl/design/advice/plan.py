"""Before any data: what a goal will cost, and what the design cannot identify."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from obhl.arrays import Bools, Floats, rms
from obhl.design.advice import reasons
from obhl.design.allocation.decision import Decision
from obhl.design.allocation.projection import Projection
from obhl.design.options.catalogue import Catalogue
from obhl.design.settings import DesignSettings
from obhl.errors import InputError
from obhl.inference.diagnosis.futility import futile_preparations
from obhl.inference.factors.planning import Knowledge
from obhl.inference.factors.workspace import Workspace
from obhl.inference.learner.needs import needs_of
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from obhl_client.schemas.definition import Definition


@dataclass(frozen=True)
class Plan:
    """Medians over devices drawn from the prior. Sds are the rms over the goal's terms.

    `shots` and `cost` are None without a goal, or if it is out of reach; `shots_range` spans the
    devices that reach it. `out_of_reach` and `unidentified` give the sd that endless shots would
    leave: of the goal's terms that miss it, and of parameters that keep half their prior's or more.
    `warnings` name the preparations that can teach nothing. `shots_an_hour` keep the goal met
    under `drift` at the prior's pace, if they come in small batches. `fit_bytes` and
    `fit_seconds` are the rough needs of a fit from cold, on one core.
    """

    prior_sd: float
    sd_after: dict[int, float]
    best_sd: float
    shots: int | None
    shots_range: tuple[int, int] | None
    cost: float | None
    shares: dict[str, float]
    out_of_reach: dict[str, float]
    unidentified: dict[str, float]
    obstacle: str | None
    warnings: tuple[str, ...] = ()
    shots_an_hour: int | None = None
    fit_bytes: int = 0
    fit_seconds: float = 0.0


def plan(
    model: Model | Definition | Mapping[str, Any],
    *,
    devices: int = 5,
    seed: int = 0,
    settings: DesignSettings | None = None,
) -> Plan:
    """Forecast the closed loop on some `devices` drawn from the prior. Nothing is simulated whole.

    A steady preparation stands in as a low eigenstate, and an unknown start as a product state.
    """
    model = model if isinstance(model, Model) else Model(model)
    if devices < 1:
        raise InputError("devices", f"must be 1 or more; got {devices}")
    settings, workspace = settings or DesignSettings(), Settings().workspace(model)
    rngs = (np.random.default_rng([seed, i]) for i in range(devices))
    runs = [_Rehearsal(workspace, settings, rng) for rng in rngs]
    listed, need, model = len(model.names), needs_of(model).total(), workspace.model
    goal, prior_sd = model.definition.goal, model.prior.spread
    best = np.minimum(np.median([run.projection.best_sd for run in runs], axis=0), prior_sd)
    stuck = model.goal[best[model.goal] >= goal.sd] if goal else model.goal[:0]
    blind = np.flatnonzero((best >= settings.unidentified * prior_sd) & _matters(model))
    blind = blind[blind < listed]
    lasting = model.goal[best[model.goal] > settings.lasting * prior_sd[model.goal]]
    troubled = stuck if len(stuck) else blind if len(blind) or goal else lasting
    reached = [] if len(stuck) else [run for run in runs if run.shots is not None]
    shots = sorted(run.shots or 0 for run in reached)
    shares: Counter[str] = Counter()
    for run in runs:
        shares.update({probe: share / devices for probe, share in run.shares.items()})
    return Plan(
        prior_sd=_rms(model, prior_sd),
        sd_after={n: float(np.median([run.sd_after(n) for run in runs])) for n in settings.budgets},
        best_sd=_rms(model, best),
        shots=round(np.median(shots)) if shots else None,
        shots_range=(shots[0], shots[-1]) if shots else None,
        cost=float(np.median([run.cost for run in reached])) if reached else None,
        shares=dict(shares.most_common()),
        out_of_reach={model.names[i]: float(best[i]) for i in stuck},
        unidentified={model.names[i]: float(best[i]) for i in blind},
        obstacle=reasons.obstacle(runs[0].projection, troubled) if len(troubled) else None,
        warnings=tuple(warning.message for warning in futile_preparations(workspace)),
        shots_an_hour=_upkeep(model, shots[len(shots) // 2]) if shots else None,
        fit_bytes=round(need.bytes),
        fit_seconds=need.seconds,
    )


class _Rehearsal:
    """The forecast for one device, whose parameters are taken as known when choosing shots."""

    def __init__(
        self, workspace: Workspace, settings: DesignSettings, rng: np.random.Generator
    ) -> None:
        model = workspace.model
        self._model, self._settings, self._rng = model, settings, rng
        truth = model.prior.sample(rng)
        if model.fluctuations:  # a variance that was drawn below 0 would leave nothing to learn
            is_variance = [parameter.kind == "variance" for parameter in model.parameters]
            truth = model.prior.derived.completed(np.where(is_variance, abs(truth), truth))
        sd = model.prior.first_order_sd(truth)
        mirrors = _mirrors(model, truth)
        knowledge = Knowledge(
            workspace, truth, sd, truth, rivals=mirrors, patient=True, rehearsal=True
        )
        spread = np.std([truth, *mirrors], axis=0)
        self.projection = Projection(Catalogue(knowledge, settings, rng), np.hypot(sd, spread), rng)
        catalogue, goal, lab = (
            self.projection.catalogue,
            model.definition.goal,
            model.definition.lab,
        )
        self.shots: int | None = None
        self.cost, self.shares = 0.0, defaultdict[str, float](float)
        usual = Decision(self.projection, lab.shots, {}, rng)
        if not usual.counts:
            return
        shares = usual.ideal
        if goal and not len(self.projection.stuck(goal.sd)):
            self.shots, shares = self.projection.shots_to(
                goal.sd, shares, min(8 * usual.steps, settings.most_steps)
            )
            changes = len(usual.measurements) * np.ceil(self.shots / lab.shots)
            self.cost = (
                self.shots * float(shares @ catalogue.shot_costs) + lab.cost.setting * changes
            )
        for offer, share in zip(
            catalogue.offers, np.bincount(catalogue.offer_of, shares), strict=True
        ):
            self.shares[str(offer.context.probe)] += float(share)

    def sd_after(self, shots: int) -> float:
        decision = Decision(self.projection, shots, {}, self._rng)
        if not decision.counts:
            return _rms(self._model, self._model.prior.spread)
        shares = (
            decision.ideal + self._settings.share_to_tell_rivals * self.projection.catalogue.even
        )
        sd = self.projection.sd_after(
            self.projection.catalogue.divided(shots * shares / shares.sum())
        )
        return _rms(self._model, np.minimum(sd, self._model.prior.spread))


def _upkeep(model: Model, shots: int) -> int | None:
    """So many `shots` give the goal's variance v. A walk of the pace q takes it away in v / q."""
    goal, paces, prior = model.definition.goal, np.zeros(len(model.names)), model.prior
    if not (goal and model.definition.drift):
        return None
    for name, own in model.definition.drift.items():
        size = model.index[f"drift/{name}"]
        paces[model.index[name]] = (prior.mean[size] ** 2 + prior.sd[size] ** 2) / own.seconds
    paces = prior.derived.jacobian(prior.mean, prior.sd).power(2) @ paces
    return round(3600 * shots * float(paces[model.goal].max()) / goal.sd**2)


def _mirrors(model: Model, truth: Floats) -> list[Floats]:
    """The device with some signs that the prior leaves open turned, as symmetries often turn them:
    all, those of even or of odd weight, or those of the real terms, which reverses time.
    """
    weights, ys = np.zeros((2, len(truth)), dtype=np.int64)
    signs, prior = model.signs, model.prior
    for i in np.flatnonzero(signs.carried >= 0):
        term = model.terms[model.parameters[signs.carried[i]].slot]
        weights[i], ys[i] = term.weight, (term.x & term.z).bit_count()
    is_open = (weights > 0) & (abs(prior.mean - signs.pivots) < prior.sd)
    patterns = np.array([weights > 0, weights % 2 == 0, weights % 2 == 1, ys % 2 == 0]) & is_open
    turned = (signs.turned(truth, which) for which in np.unique(patterns, axis=0) if which.any())
    return [mirror for mirror in map(prior.derived.completed, turned) if np.isfinite(mirror).all()]


def _matters(model: Model) -> Bools:
    """Free couplings, rates and goal terms: a control's calibration need not be learned again."""
    matters = model.behind("coupling", "rate")
    matters[model.goal] = True
    return np.asarray(matters & (model.prior.spread > 0))


def _rms(model: Model, sd: Floats) -> float:
    return rms(sd[model.goal])
