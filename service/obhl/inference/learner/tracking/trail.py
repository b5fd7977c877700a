"""The parameters in hindsight, at a bounded number of moments.

Smoothing a random walk goes backwards, by m[k] = a + g m[k+1] and v[k] = b + g^2 v[k+1]. With the
filter's mean m and variance v, and the variance v' that it predicts for the next moment, g = v /
v', a = (1 - g) m and b = (1 - g) v. Two such steps make one of the same form, so a moment can be
dropped without changing any other. Each parameter is smoothed by itself.

What a parameter shares with those that stand still is the same at every moment. It is taken out
first, or a walk that is measured only in a sum with a constant would seem flat.
"""

from dataclasses import dataclass, replace

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.learner.tracking.settings import TrackingSettings


@dataclass(frozen=True, eq=False)
class Trail:
    """`steps` is (moments, a b g, parameters). The last moment's has g = 0.

    They lack the `shared` part of the mean, and of the variance.
    """

    times: Ints
    steps: Floats
    shared: Floats

    @classmethod
    def first(cls, count: int) -> "Trail":
        return cls(np.zeros(0, dtype=np.int64), np.zeros((0, 3, count)), np.zeros((2, count)))

    def shifted(self, change: Floats, variance: Floats) -> "Trail":
        """The shared part has moved by this `change`, and now has this `variance`."""
        return replace(self, shared=np.array([self.shared[0] + change, variance]))

    def extended(self, time: int, mean: Floats, variance: Floats, walked: Floats) -> "Trail":
        """By the filter's values, after a walk of the variance `walked`."""
        own = mean - self.shared[0], np.maximum(variance - self.shared[1], 1e-12 * variance)
        steps = np.vstack([self.steps, [[*own, 0 * mean]]])
        if len(self.times):
            share = walked / (steps[-2, 1] + walked)
            steps[-2] = share * steps[-2, 0], share * steps[-2, 1], 1 - share
        return Trail(np.append(self.times, time), steps, self.shared)

    def cut(self, jumped: Bools, onset: int, before: tuple[Floats, Floats]) -> "Trail":
        """Nothing is smoothed across a jump, and the moments since then follow the latest."""
        steps, first = self.steps.copy(), int(np.searchsorted(self.times, onset))
        _, b, g = steps[first:-1].transpose(1, 0, 2)
        walked = (b / g.clip(1e-9))[:, jumped]
        steps[first:-1, :, jumped] = np.stack([0 * walked, walked, 1 + 0 * walked], axis=1)
        if first:
            a, b, g = steps[first - 1]
            is_new = 1 - g > 1e-9  # or it stood still, and is as the filter last had it
            own = [
                np.divide(x, 1 - g, out=y.copy(), where=is_new)
                for x, y in zip((a, b), before, strict=True)
            ]
            steps[first - 1][:, jumped] = np.array([*own, 0 * g])[:, jumped]
        return replace(self, steps=steps)

    def thinned(self, jumps: Ints, settings: TrackingSettings) -> "Trail":
        """Evenly in time. The moments on both sides of the latest `jumps` stay."""
        most = settings.track_entries // self.steps.shape[2]
        most = int(np.clip(most, settings.track_points // 6, settings.track_points))
        if len(self.times) <= most:
            return self
        gaps = (self.times[2:] - self.times[:-2]).astype(float)
        gaps[np.isin(self.times[1:-1], jumps[-(most // 8) :])] = np.inf
        k = 1 + int(gaps.argmin())
        (a, b, g), later, steps = self.steps[k - 1], self.steps[k], np.delete(self.steps, k, axis=0)
        steps[k - 1] = a + g * later[0], b + g**2 * later[1], g * later[2]
        return Trail(np.delete(self.times, k), steps, self.shared)

    def smoothed(self) -> tuple[Floats, Floats]:
        """The means and the variances: (moments, parameters)."""
        means, variances = self.steps[:, 0].copy(), self.steps[:, 1].copy()
        for k in reversed(range(len(means) - 1)):
            means[k] += self.steps[k, 2] * means[k + 1]
            variances[k] += self.steps[k, 2] ** 2 * variances[k + 1]
        return means + self.shared[0], variances + self.shared[1]

    def at(self, time: int, paces: Floats) -> tuple[Floats, Floats]:
        """Before the last moment. Between two, it is a Brownian bridge that allows for a jump."""
        (means, variances), k = self.smoothed(), int(np.searchsorted(self.times, time))
        if not k:
            return means[0], variances[0] + paces * (self.times[0] - time) / 1e6
        span, change = self.times[k] - self.times[k - 1], means[k] - means[k - 1]
        share = (time - self.times[k - 1]) / span
        bridge = share * (1 - share) * np.maximum(paces * span / 1e6, change**2)
        ends = (1 - share) * variances[k - 1] + share * variances[k]
        return means[k - 1] + share * change, ends + bridge
