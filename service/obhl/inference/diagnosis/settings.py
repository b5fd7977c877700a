"""When each warning is raised, and how much is spent on explaining it."""

from dataclasses import dataclass

from obhl.provenance import derived, measured, work_limit


@dataclass(frozen=True)
class DiagnosisSettings:
    # Chi-square

    alarm: float = derived(1e-4)
    """The p-value of the overall test. A hundred looks then raise a false alarm 1% of the time."""

    part_alarm: float = derived(1e-5)
    """The same, shared among all probes and again among all neighbourhoods: a tenth of it each."""

    tolerated_ratio: float = measured(1.1, on="faults")
    """The noise model's own accuracy, which many rows would otherwise expose as a misfit."""

    tolerated_part_ratio: float = measured(1.2, on="faults")
    """The same for one probe or neighbourhood."""

    gross_ratio: float = measured(3.0, on="faults")
    """Past this ratio a fit may be lost altogether, and the score test, being linear, no guide."""

    # Sharp tests

    sharp_alarm: float = derived(1e-4)
    """The chance of a false alarm at one look, for each family of them. As `alarm`."""

    least_variance: float = derived(0.05)
    """Added to each shot's 1 - m^2, so that a nearly certain outcome weighs at most 20 times an
    even one.
    """

    softening: float = derived(1.0)
    """The count that is added to each outcome, so that one stray shot is no alarm."""

    most_unknowns_compared: int = work_limit(150)
    """With up to so many, parts of the data are compared with the whole covariance."""

    comparing_seconds: float = work_limit(0.3)
    """The forecast work on comparing earlier with later times."""

    scoring_seconds: float = work_limit(2.5)
    """The forecast work on testing whether the data call for a remedy."""

    variants_kept: int = work_limit(16)
    """The models with a remedy that stay laid out for later fits of a small device."""

    layout_steps: int = work_limit(8)
    """Laying out a remedy's factors is forecast to take as long as so many steps of a fit."""

    harmful_shift: float = derived(2.0)
    """In sd. What the model lacks is let pass unless it would take a parameter out of its 95%
    interval: real devices always have something more.
    """

    longest_vector: float = derived(1.1)
    """A Bloch vector may seem so long if the readout errors that are given are 5% too large."""

    # What has been checked

    least_checked_share: float = derived(0.03)
    """Of an even part of the shots. The default checks give three times that to all on offer."""

    least_spare_rows: float = derived(3.0)
    """With fewer degrees of freedom, a wrong model can fit by luck."""

    # Missing terms

    region_qubits: int = work_limit(6)
    """Terms are tried on so many qubits around the worst one."""

    most_terms_tried: int = work_limit(220)
    """The terms that are scored."""

    alarming_gain: float = derived(25.0)
    """Of chi-square. One of 200 terms gains that by chance once in 10,000 looks."""

    gain_worth_naming: float = measured(12.0, on="faults")
    """The same when the misfit is beyond doubt already."""

    hint: float = work_limit(0.03)
    """The score test costs about as much as an update, so it waits for a p-value below this."""

    hint_if_large: float = work_limit(0.002)
    """The same on a large device."""

    small_qubits: int = work_limit(12)
    """Up to so many qubits a device is not large."""

    noteworthy: float = work_limit(0.3)
    """A suspect is named only with this share of the likeliest one's gain."""

    most_named: int = work_limit(5)
    """The suspects that a warning names."""

    # Remedies

    trial_seconds: float = work_limit(15.0)
    """The forecast work that is spent on trying remedies out."""

    most_terms_fitted: int = work_limit(3)
    """The likeliest missing terms that are tried so."""

    trial_steps: int = work_limit(25)
    """The steps of one remedy's fit."""

    most_remedies: int = work_limit(3)
    """The remedies that one patch may combine."""

    most_fluctuations_tried: int = work_limit(3)
    """The named parameters, and the controls' terms, whose fluctuation is tried."""

    readout_sd: float = derived(0.03)
    """The sd that a remedy gives a readout error. Calibrations are seldom more than twice that off.
    """

    state_error: float = derived(0.03)
    """The one that it gives a preparation: a few percent, as for a reset and one layer of gates."""

    state_sd: float = derived(0.1)
    """The same. After entangling gates, the worst mean of a real ring of 12 is 0.2 off."""

    explains_enough: float = derived(0.5)
    """A remedy is promised to take away most of the excess chi-square."""

    hopeless_ratio: float = derived(30.0)
    """A remedy that leaves more than this ratio must have gained so many times what it leaves."""

    explains_most: float = work_limit(0.6)
    """If a suspect explains this share of the excess chi-square, no mirrored fit is tried."""

    explains_little: float = measured(0.15, on="faults")
    """If a remedy explains less than this share, no further one is tried on top of it."""

    # Reversed bits

    bit_order_alarm: float = derived(1e-7)
    """The p-value of that test. It asks users to retract their data, so it must never be chance."""

    dominance: float = measured(5.0, on="faults")
    """Bits must depend so many times more on the opposite basis than on their own."""

    most_qubits_mirrored: int = work_limit(16)
    """The largest device that is fitted again with its qubits reversed."""

    mirrored_steps: int = work_limit(12)
    """The steps of that fit."""

    misfit_left: float = measured(0.2, on="faults")
    """The bits are called reversed if that fit leaves less than this share of the excess."""

    # Drift

    drift_alarm: float = derived(1e-3)
    """A union bound on either test's chance of a false alarm at one look. Successive looks and cuts
    share most of their data, so the bound is loose, and holds about as well for a whole run.
    """

    drift_softening: float = derived(8.0)
    """Two stray shots' worth of variance, 2 x 2^2, against the long tails of small counts."""

    as_likely: float = derived(4.0)
    """Cuts whose chi-square is within this of the best's, two sd, cannot be told from it."""

    most_cuts: int = work_limit(128)
    """The moments at which the batches are cut in two."""

    # Curves and predictions

    curve_alarm: float = derived(0.01)
    """The chance that any curve of a right model is put first for its misfit."""

    most_curves_tested: int = work_limit(2000)
    """The curves that are tested for that, shared among the probes."""

    band_seconds: float = work_limit(1.0)
    """The forecast work on the curves' bands."""

    prediction_draws: tuple[int, int] = work_limit((16, 128))
    """The fewest and the most draws of a mode that a prediction simulates."""

    drawing_seconds: float = work_limit(3.0)
    """The forecast work on those, between the two."""

    # Aliases and blind spots

    unresolved_phase: float = measured(2.5, on="rivals")
    """The radians of prior uncertainty between the two closest times past which aliases abound."""

    convincing_freedom: float = measured(20.0, on="rivals")
    """With fewer degrees of freedom, one of many aliases can fit by luck."""

    valleys_searched: int = measured(30, on="rivals")
    """If the prior spans no more minima than these, the search has seen them all."""

    collapse: float = derived(1.5)
    """An sd that grows by this factor just beside zero was no true one. Elsewhere it hardly moves.
    """

    few_modes: int = derived(4)
    """Two signs that are open give so many. More are aliases, and some may have been missed."""

    lopsided: float = derived(1.25)
    """Bending that widens an error bar by this factor earns a warning. The first-order interval
    would have covered about 88%, and nearly all that it missed lies on one side.
    """

    unmoved: float = derived(0.99)
    """An sd above this share of the prior's is the prior's, to the sparse algebra's accuracy."""
