"""Which modes count, how hard they are looked for, and how often."""

from dataclasses import dataclass

from obhl.provenance import derived, measured, work_limit


@dataclass(frozen=True)
class SearchSettings:
    # Rival modes

    negligible_log_mass: float = derived(9.0)
    """A mode this far below the best in log mass is dropped. It is right once in 8,000 times."""

    spanned_sds: float = derived(1.8)
    """A rival within so many joint sds of the chosen modes is inside their 95% interval already."""

    most_modes: int = work_limit(8)
    """The modes that are carried along. Each is fitted again after every batch."""

    suspect_p_value: float = measured(1e-3, on="rivals")
    """Below this p-value a minimum may be a false one, and the search tries harder."""

    # When to search again

    growth: float = measured(1.5, on="rivals")
    """Where there may be rivals, the search is repeated when the shots grow by this factor."""

    growth_with_one_mode: float = measured(3.0, on="unanchored")
    """The same where the last search found one mode, and no factor has false minima."""

    growth_in_trouble: float = work_limit(1.2)
    """The same while the data contradict the fit. A wrong model must not cost a search a batch."""

    shrinkage: float = measured(2.0, on="rivals")
    """With false minima about, it is also repeated when an error bar has shrunk by this factor."""

    free_horizon_rounds: int = work_limit(3)
    """How often horizons and the fit are adjusted to each other before horizons may only shrink."""

    growth_between_comparisons: float = work_limit(1.2)
    """Whether approximate factors are worth having is decided anew after this growth in shots."""

    # Starts along the null vector

    sign_fixing_squares: float = derived(30.0)
    """With this sum of (prior mean / sd)^2 the sign is fixed: the other costs the prior e^-60."""

    steady_draws: int = work_limit(8)
    """The starts from the prior that a small model gets besides, if its fit claims to know much."""

    inverse_iterations: int = work_limit(8)
    """The iterations that find the null vector. It is only a start."""

    steps_for_a_start: int = work_limit(10)
    """The steps that are spent on a start from the fallback factors, and again on trying it."""

    # Aliases

    cost_of_a_hop: float = derived(0.1)
    """A shot's cost for each unit of 1 - cos(phase). A full fringe read across gives 0.5 or more,
    and a fifth of that allows for fading and for shots that show no fringe.
    """

    hop_leeway: float = derived(5.0)
    """A hop is judged as if it cost so many times less than its times suggest. At worst few of the
    shots are of its frequency, or most of its fringe has faded.
    """

    hop_prior_cost: float = derived(12.5)
    """The most that a hop may add to the prior's cost. That is five sd, where its dips end."""

    hop_offset: float = derived(0.2)
    """In radians: terms that do not commute leave a hop so far beside its minimum."""

    level_share: float = derived(0.7)
    """A level gives a direction only if the terms hold so much of it, and the unknowns can make so
    much of that move. Otherwise other levels would move nearly as far.
    """

    most_hops: int = work_limit(6)
    """The aliases that are tried along one direction."""

    hopping_rounds: int = work_limit(8)
    """How often they are sought anew, from a better minimum."""

    most_couplings_hopped: int = work_limit(100)
    """Past so many, the spectra of plain fringes alone give aliases."""

    # Profiles

    profile_seconds: float = work_limit(0.6)
    """The forecast work on the profiles of one fit."""

    bent_cost: float = derived(0.7)
    """A cost is no parabola if it misses by this much at two sd, where it should have risen by 2.
    That stands for a fifth of the sd.
    """

    fading_in: float = derived(0.25)
    """A profile's correction fades in over this share below each threshold. Settled fits differ
    by about 1% in what is compared with them, which then moves an sd by under 1%.
    """

    profile_depth: float = derived(7.0)
    """A profile is followed until the cost has risen so far, as at 3.7 sd of a Gaussian."""

    profile_points: int = work_limit(14)
    """The most that are tried on either side."""

    profile_steps: int = work_limit(5)
    """The most steps that fit the other unknowns at one of them."""

    negligible_correction: float = derived(1.1)
    """An sd that a profile would change by less stays, as the profile is no more accurate."""

    # Descents through the times

    longest_step: float = measured(1.5, on="rivals")
    """In radians at the latest time admitted. A longer step could leap into another valley."""

    same_valley: float = measured(0.5, on="rivals")
    """In radians at the next stage's latest time: closer points lead to the same minimum."""

    noise_inflation: float = measured(2.0, on="rivals")
    """Where a stage leaves several valleys open, a descent goes on from so many sd of its noise."""

    stage_gain: float = derived(0.5)
    """A stage ends when a step promises less. That is one sd, and the next moves on anyway."""

    final_gain: float = derived(0.005)
    """The same for the last stage: a tenth of an sd."""

    stage_steps: int = work_limit(15)
    """The most steps in a stage."""

    final_steps: int = work_limit(40)
    """The same for the last stage."""

    most_stages: int = work_limit(12)
    """Each stage about doubles the span of times admitted, or more if there would be too many."""

    steering_settings: int = work_limit(256)
    """The measurement settings, over all factors, whose information steers a descent."""

    fewest_steering_settings: int = work_limit(24)
    """The least of those for one factor."""

    agreeing_descents: int = measured(6, on="rivals")
    """So many must end in a mode that fits; twice as many under misfit, and thrice with rivals."""

    ample_seconds: float = work_limit(1.0)
    """After this much forecast work, two descents that agree and fit are enough."""

    most_seconds: float = work_limit(2.0)
    """The forecast work after which no further descent is begun."""

    most_visits: int = work_limit(30)
    """Large systems get so many evaluations of all the data, even if they take longer."""

    local_descents: int = measured(12, on="chips")
    """On a large device, the most descents that are tried besides that from the prior mean."""

    most_frequencies: int = work_limit(4000)
    """The frequencies at which a fringe's spectrum is tabled."""

    most_guesses_tried: int = work_limit(4096)
    """The combinations of its fringes' dips that are judged for one qubit."""

    most_guesses_kept: int = work_limit(64)
    """The best of those, among which neighbours look for agreement."""

    propagation_rounds: int = work_limit(3)
    """The sweeps there and back in which they do. One is exact on a graph without loops."""

    most_signs_tried: int = work_limit(16)
    """With up to so many couplings, each one's sign is turned alone."""

    mirror_rounds: int = work_limit(3)
    """How often mirror images are chosen and landed on."""
