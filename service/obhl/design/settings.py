"""How shots are divided among candidates, and how a goal's cost is forecast."""

from dataclasses import dataclass

from obhl.provenance import derived, measured, work_limit


@dataclass(frozen=True)
class DesignSettings:
    # The options

    states_proposed_at_once: int = work_limit(4)
    """The new product states that one recommendation weighs."""

    sketch_columns: int = work_limit(32)
    """A goal's summed variance is estimated from so many columns of the covariance."""

    rival_share: float = measured(0.3, on="design")
    """The share of the shots that goes to telling rival modes apart, if any measurement can."""

    decisive_chi_square: float = derived(20.0)
    """Shots with this contrast put a rival 10 behind in log mass, where the search drops it."""

    rival_tolerance: float = derived(0.3)
    """A smaller chi-square over all shots so far is no contrast: mirror images are fitted apart,
    and differ by as much as their settling leaves.
    """

    # The division of shots

    goal_fading: int = measured(8, on="design")
    """A term that has reached the goal still counts by (sd / goal) to this power."""

    least_horizon: int = measured(500, on="design")
    """Shares are chosen as if for at least so many shots, or each would go to one candidate."""

    horizon_share: float = derived(0.01)
    """And for at least this share of the shots so far. Fewer would be lost in rounding."""

    search_seconds: float = work_limit(0.06)
    """The forecast work that is spent on improving the shares."""

    most_steps: int = work_limit(48)
    """The steps that improve them, however cheap."""

    first_power: float = measured(2.25, on="design")
    """A step multiplies each share by a power of its gain. This is the first such power."""

    most_power: float = work_limit(64.0)
    """The power doubles while that pays, up to this."""

    converged: float = derived(1.02)
    """The best gain over the mean gain, which bounds what is left to win: 2%."""

    shots_a_measurement: int = work_limit(16)
    """A recommendation lists no more measurements than leave so many shots for each."""

    most_measurements: int = work_limit(1000)
    """Nor more than these."""

    negligible_tail: float = work_limit(0.05)
    """The smallest groups are dropped while they hold less than this share of the shots."""

    discount_when_declined: float = derived(0.1)
    """Declined work is promised to come back only once nothing else is worth a tenth of it."""

    # Checks

    closing_share: float = derived(0.4)
    """Before a goal is reached, the data must hold an even sweep of this share of all the shots.
    Checks are promised at most to double them: this makes 1.7 times, before whole rounds.
    """

    closing_reach: float = derived(1.5)
    """That is seen to once the goal is within so many rounds, or a quarter of the shots so far. The
    forecast of a goal is seldom further off, and `unchecked` is there for when it is.
    """

    shots_a_check: int = work_limit(25)
    """A recommendation lists no more checks than leave so many shots for each."""

    least_shots_a_check: int = work_limit(8)
    """A cover of bases is taken as a check only with so many shots for each of its settings."""

    # The cost of a goal

    even_share: float = measured(0.1, on="design")
    """In each round of that forecast, this share is spread evenly, so that no term is starved."""

    most_rounds: int = work_limit(4)
    """The rounds of that forecast."""

    steps_a_round: int = work_limit(4)
    """The least steps that make a round worth having."""

    most_shots: float = work_limit(1e12)
    """What stands for endless shots, unless the information would reach rounding before."""

    # Plans

    budgets: tuple[int, ...] = work_limit((10**4, 10**5, 10**6, 10**7))
    """The numbers of shots after which a plan gives the sd."""

    share_to_tell_rivals: float = measured(0.02, on="design")
    """In a plan, this share of the shots is spread evenly, which tells rival modes apart."""

    unidentified: float = derived(0.5)
    """A plan is promised to list the parameters that keep half their prior's sd or more."""

    lasting: float = work_limit(0.01)
    """Without a goal, a plan explains a limit only if it is above this share of the prior's sd."""

    shots_a_guard: int = derived(30)
    """Under drift, of each measurement that guards against jumps. Two of them, at a contrast of
    0.7, then see a whole fringe with a chi-square of about 50.
    """

    most_guarded: float = work_limit(0.25)
    """The share of a round that this may take."""
