// When the goal will be reached.

import { extent, sum } from "./lists.js";
import { goalTerms } from "./parameters.js";

const NO_EXTRAPOLATION = ["unidentified", "scale_from_prior", "ambiguous", "model_misfit", "drift"];

/**
 * The total of shots at the goal, or null if nobody can say. `planned` tells the recommender's
 * forecast from a bare extrapolation, which is used only while no recommendation reaches further.
 */
export function forecast(state) {
  const { estimate, recommendations, history } = state;
  const { goal_sd, done } = estimate.progress;
  if (!goal_sd || done || !recommendations) return null;
  const [latest] = recommendations.recommendations;
  if (latest && latest.measurements.length && latest.expected.shots_to_goal == null) return null;
  if (latest?.expected.shots_to_goal) {
    const madeAt = new Date(latest.created_at);
    const then = history?.estimates.findLast((past) => new Date(past.at) <= madeAt);
    const shots = (then ?? estimate).shots + latest.expected.shots_to_goal;
    if (shots > estimate.shots) return { shots, planned: true };
  }
  const stuck = estimate.warnings.some(({ code }) => NO_EXTRAPOLATION.includes(code));
  if (stuck || !estimate.shots_used) return null;
  const shots = estimate.shots * growthNeeded(goalTerms(state), goal_sd);
  return Number.isFinite(shots) ? { shots, planned: false } : null;
}

/** The precision that data add to the prior's grows in proportion to the shots. */
function growthNeeded(terms, goal) {
  const added = (sd, prior) => Math.max(sd ** -2 - prior ** -2, 0);
  const short = terms.filter(({ sd }) => sd > goal);
  return extent(short.map(({ sd, prior_sd }) => added(goal, prior_sd) / added(sd, prior_sd)))[1];
}

/** Shots a second over the recent batches (newest first), or null if they have stopped coming. */
export function pace(batches, now) {
  const recent = batches.filter((batch) => !batch.retracted).slice(0, 10);
  if (recent.length < 2) return null;
  const [last, first] = [recent[0], recent.at(-1)].map((batch) => new Date(batch.received_at));
  const gap = (last - first) / (recent.length - 1);
  if (!(gap > 0) || now - last > Math.max(5 * gap, 10_000)) return null;
  return (1000 * sum(recent.slice(0, -1).map((batch) => batch.shots))) / (last - first);
}
