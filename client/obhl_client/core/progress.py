"""A one-line progress bar that needs no library, for terminals and notebooks."""

import sys

from obhl_client.schemas.recommendation import Recommendation

_WIDTH = 24


class ProgressBar:
    """It fills towards whichever is nearest: the forecast of the goal, or a limit."""

    def __init__(
        self, title: str, shot_limit: int | None, batch_limit: int | None, visible: bool | None
    ) -> None:
        self.shots = self.batches = 0
        self._title, self._shot_limit, self._batch_limit = title, shot_limit, batch_limit
        self._visible = _is_watched() if visible is None else visible
        self._shots_at_goal: int | None = None
        self._status = ""
        self._length = 0

    def show(self, recommendation: Recommendation) -> None:
        to_goal = 0 if recommendation.done else recommendation.expected.shots_to_goal
        self._shots_at_goal = None if to_goal is None else self.shots + to_goal
        self._status = f", sd {recommendation.expected.sd_before:.3g}"
        self._draw()

    def advance(self, shots: int) -> None:
        self.shots += shots
        self.batches += 1
        self._draw()

    def close(self) -> None:
        if self._length:
            print(file=sys.stderr)

    def _draw(self) -> None:
        if not self._visible:
            return
        aims = (
            (self.shots, self._shot_limit),
            (self.shots, self._shots_at_goal),
            (self.batches, self._batch_limit),
        )
        shares = [min(done / aim, 1) if aim else 1 for done, aim in aims if aim is not None]
        bar = (
            f"[{'#' * int(max(shares) * _WIDTH):-<{_WIDTH}}] {max(shares):4.0%} " if shares else ""
        )
        line = f"{self._title} {bar}{self.shots:,} shots{self._status}"
        print(f"\r{line:<{self._length}}", end="", file=sys.stderr, flush=True)
        self._length = len(line)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
