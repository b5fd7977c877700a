"""The noise model of constraint factors, their time windows and tiles, and their planning."""

from dataclasses import dataclass

from obhl.provenance import derived, measured, work_limit


@dataclass(frozen=True)
class ConstraintSettings:
    # The noise of the residuals

    floor_share: float = measured(0.3, on="steady")
    """The noise floor, as a share of the noise that the posterior's own spread would add."""

    fading: float = measured(0.1, on="unanchored")
    """A steady row counts half when its couplings' squares are this share of their variances."""

    faded_row_cost: float = measured(10.0, on="unanchored")
    """What a row costs once it has faded, or a mode that explains no row would outweigh all."""

    ridge: float = derived(1e-6)
    """Added to S as a share of its diagonal, since S is singular along the couplings themselves. It
    is far above rounding, and changes no sd visibly.
    """

    shell_inflation: float = measured(4.0, on="unanchored")
    """The k of the variance inflation 1 / (1 - k v); see `inflation`."""

    quench_length: float = measured(0.6, on="windows")
    """For that inflation, a quench's squared length of the couplings as a share of the prior's."""

    guess_error: float = measured(0.15, on="faults")
    """For a missing term's score: the rms of a string's mean less the product of its parts'."""

    # Time windows

    worst_integration_error: float = measured(0.1, on="windows")
    """An interval is declined above this error, as a share of the series' rms times its length."""

    worst_phase: float = measured(4.0, on="windows")
    """The radians between two times past which an alias can look perfectly smooth."""

    worst_open_phase: float = derived(2.0)
    """The radians of prior uncertainty between two times. The nearest alias is 2 pi away, so this
    keeps it three prior sd off.
    """

    ripple_phase: float = measured(1.0, on="windows")
    """The radians between two times of the ripples that quadrature allows for below the noise."""

    nugget_share: float = measured(0.01, on="windows")
    """The share of the noise that quadrature smooths away. All of it would bias the integrals."""

    unseen_curvature: float = measured(8.0, on="windows")
    """Two times show no curvature, and what is guessed of it errs alike in every state. So their
    integration error gains so many times its variance; a quarter of that with each further time.
    """

    most_windows: int = work_limit(6)
    """A series is cut into about so many windows. Each repeats every row."""

    most_residuals: int = work_limit(4000)
    """Into fewer, down to one, where a tile would have more residuals than these."""

    most_times_fitted: int = work_limit(96)
    """The times to which a series' bandwidth is fitted."""

    bandwidth_step: float = work_limit(0.1)
    """The step between the logarithms of the bandwidths that are tried."""

    # Tiles

    untiled_rows: int = work_limit(150)
    """Up to so many rows make one tile."""

    steady_tile_rows: int = work_limit(72)
    """The rows that a steady tile counts."""

    quench_tile_rows: int = work_limit(36)
    """The rows that a quench's tile counts: fewer, as each comes once for every window."""

    steady_reach: int = measured(6, on="large")
    """A steady tile is conditioned on the earlier rows within so many edges."""

    quench_reach: int = derived(2)
    """The same for a quench, and the least for any tile: rows two edges apart share strings."""

    most_given_rows: int = work_limit(300)
    """The reach shrinks until a tile is conditioned on no more rows than these."""

    most_sensitivities: int = work_limit(20_000_000)
    """Past so many strings times slots in a tile, drift is looked for string by string alone."""

    # Planning

    series_times: int = measured(7, on="design")
    """The times of a recommended series."""

    series_times_for_rates: int = measured(19, on="design")
    """The same if the goal has a rate, which shows only slowly."""

    series_phase: float = measured(1.0, on="design")
    """The radians by which the fastest observable turns from one recommended time to the next."""

    most_series_times: int = work_limit(40)
    """A lab's own series is continued only if it has no more times."""

    most_halvings: int = work_limit(3)
    """How often the spacing of a series that proved too coarse may be halved."""

    shots_to_judge_spacing: int = measured(2000, on="design")
    """Before a probe has so many shots its spacing is left alone, since noise looks like speed."""

    shots_to_give_up: int = work_limit(100_000)
    """A series whose every interval is still declined after so many shots is no longer offered."""

    shots_to_choose_bases: int = measured(100, on="design")
    """A cover is recommended whole until each of its strings has so many shots."""

    shots_to_trust_means: int = measured(30, on="design")
    """From so many shots a string, measured means and information outweigh predicted ones."""

    shots_to_call_a_zero: int = measured(10_000, on="design")
    """After so many shots a string, means that are only noise are taken as zeros."""

    prediction_shots: int = measured(10, on="design")
    """What a predicted mean counts for beside measured shots."""

    doubt: float = measured(0.3, on="design")
    """Noise on predicted means, as a share of a typical one: an unknown state may show more."""

    least_scale: float = measured(0.2, on="design")
    """A forecast replaces a factor only if that has at least this share of its information."""

    most_scale: float = measured(4.0, on="design")
    """The most by which a forecast is scaled up to its factor."""

    cluster_qubits: int = work_limit(5)
    """Means are predicted on clusters of so many qubits, or on the whole if it has one more."""

    most_probes: int = work_limit(64)
    """The probes that one recommendation weighs."""

    fewest_probes: int = work_limit(12)
    """The same for the largest models."""

    terms_over_all_probes: int = work_limit(8000)
    """Between those two, the probes weighed hold about so many terms in all."""

    most_strings_covered_greedily: int = work_limit(4000)
    """Past so many strings, only an even cover of bases is tried."""

    greedy_saving: float = measured(2 / 3, on="design")
    """An uneven cover is used only if it has at most this share of the even one's settings."""

    random_surplus: int = derived(6)
    """Random bases come so many times a cover's settings, so a string is missed once in e^6."""

    most_clusters: int = work_limit(4000)
    """Past so many supports, a mean on three or more qubits is predicted as a product of parts."""

    def windows_for(self, rows: int) -> int:
        """About how many a tile of so many rows has."""
        return max(min(self.most_residuals // max(rows, 1), self.most_windows), 1)
