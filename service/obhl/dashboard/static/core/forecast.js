// When the goal will be reached.

import { sum } from "./lists.js";

/**
 * The total of shots at the goal, or null if nobody can say. `planned` tells the recommender's
 * forecast from a bare extrapolation, which is used only while there is no recommendation.
 */
export function forecast({ estimate, recommendations, history }) {
  const { goal_sd, worst_sd, done } = estimate.progress;
  if (!goal_sd || done || !recommendations) return null;
  const [latest] = recommendations.recommendations;
  if (latest && latest.measurements.length && latest.expected.shots_to_goal == null) return null;
  if (latest?.expected.shots_to_goal) {
    const madeAt = new Date(latest.created_at);
    const then = history?.estimates.findLast((past) => new Date(past.at) <= madeAt);
    const shots = (then ?? estimate).shots + latest.expected.shots_to_goal;
    if (shots > estimate.shots) return { shots, planned: true };
  }
  const stuck = estimate.warnings.some(({ code }) => /^(unidentified|scale_from_prior)$/.test(code));
  if (stuck || !estimate.shots_used) return null;
  return { shots: estimate.shots * (worst_sd / goal_sd) ** 2, planned: false };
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
