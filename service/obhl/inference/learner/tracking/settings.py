"""How a drifting device is followed."""

from dataclasses import dataclass

from obhl.provenance import derived, measured, work_limit


@dataclass(frozen=True)
class TrackingSettings:
    # Stretches

    still_share: float = derived(0.1)
    """A stretch may go on while the walk over it stays below this share of the variance. Taking it
    as still then understates the variance by a third of that at most.
    """

    needy_share: float = derived(4.0)
    """The same while rival fits would be blurred, or shots left unused. A walk of 2 sd is no misfit
    yet, and its variance is added afterwards.
    """

    most_joined: int = work_limit(16)
    """The moments of one stretch, unless its shots wait for more. A jump within it is seen late."""

    burst_share: float = work_limit(0.01)
    """A stretch that is this still is a burst, and is not cut in two for its length."""

    safe_phase: float = derived(0.5)
    """In radians. With more uncertainty than this, an alias is within six sd, and is searched for.
    """

    mirror_sds: float = derived(6.0)
    """A turning point further off than this is not passed unseen."""

    mirrored_stretches: int = derived(3)
    """After so many in a row beside one, the belief spans it. Settings that take turns are seldom
    all at a crest three times running.
    """

    kept_moments: int = work_limit(32)
    """A batch may come so many moments late, and at most twice as many, without a replay."""

    # Paces

    paces: int = work_limit(32)
    """The sizes of a walk for which each parameter's likelihood is kept."""

    pace_ratio: float = derived(1.6)
    """From one to the next. A spline through them then places the peak to 0.3%."""

    pace_headroom: float = work_limit(30.0)
    """The largest of them, over the largest size that a prior expects."""

    between_paces: int = work_limit(16)
    """The points of that spline in each step."""

    faster_chance: float = derived(1e-5)
    """The prior chance that a parameter walks faster than the definition allows. By Ville's
    inequality it is also the chance of ever being warned of that falsely.
    """

    credible: float = derived(0.025)
    """One tail of a 95% interval. A faster walk or a jump that is less likely widens nothing."""

    # Jumps

    jump_alarm: float = derived(1e-6)
    """The chance of a false jump at one moment, over all parameters. With some five onsets that
    count as apart, it comes once in 200,000 batches.
    """

    jump_suspicion: float = measured(10.0, on="drift")
    """Minus the log of the prior odds of a jump, for widening error bars before one is sure."""

    onsets: int = work_limit(10)
    """The moments at which a jump is looked for, ever sparser into the past."""

    oldest_onset: int = work_limit(64)
    """In stretches. What is not seen by then counts towards the pace."""

    jumped_too: float = derived(12.0)
    """The chi-square that each parameter of a jump must gain. One in 2,000 does so by chance."""

    drifting_favour: float = derived(4.0)
    """Of chi-square. Within two sd of each other, a parameter that is known to drift is blamed for
    a jump before one that is not.
    """

    alike_jumps: float = derived(0.9)
    """Two jumps that correlate more cannot be told apart: either explains 80% of the other."""

    jump_sds: float = derived(30.0)
    """A jump's prior is at least so many sds wide, so that one of 20 is well inside it."""

    warned_stretches: int = work_limit(3)
    """A jump's warning stays for so many."""

    # What is remembered

    residual_memory: float = derived(100.0)
    """In stretches. Residuals fade, so that the filter's own slight biases never add up to an
    alarm, and a fault that is mended is forgotten.
    """

    most_surprise: float = derived(3.0)
    """One stretch counts as at most so many times the running misfit. A single bad batch then
    raises that by 2%, which is tolerated.
    """

    most_tallies: int = work_limit(3000)
    """The points whose residuals are added up."""

    track_points: int = work_limit(200)
    """The moments of a track."""

    track_entries: int = work_limit(40_000)
    """The same times the parameters, down to a sixth of those points."""

    most_jumps: int = work_limit(100)
    """The latest jumps that a track lists."""
