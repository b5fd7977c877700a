"""How the optimiser steps, when it stops, and how the posterior's algebra is laid out."""

from dataclasses import dataclass

from obhl.provenance import derived, measured, work_limit


@dataclass(frozen=True)
class GraphSettings:
    settled_move: float = derived(0.04)
    """In sd: a fit is settled once its next step is shorter. Users are promised 0.1 sd, and steps
    that each leave up to 0.6 of the way add up to 2.5 times the first.
    """

    most_steps: int = work_limit(100)
    """The steps that are tried before a fit is given up as not settled."""

    far_move: float = measured(2.0, on="unanchored")
    """In sd: a longer step is too far for extrapolation, and for an interim estimate."""

    far_share: float = measured(0.7, on="unanchored")
    """The share of a far step that is taken where no exact cost can check it."""

    longest_move: float = derived(3.0)
    """In prior sd: such a step goes no further, since the truth hardly lies beyond."""

    extrapolated_steps: int = measured(5, on="unanchored")
    """The earlier steps that Anderson's extrapolation draws on."""

    steps_between_interims: int = work_limit(8)
    """A slow fit shows an interim estimate after so many steps."""

    variance_tolerance: float = derived(0.1)
    """A linearisation holds while the variances that it was told are right to this share. They only
    set the noise floor, a small part of the noise, so an sd errs by far less than half of it.
    """

    stray_variances: float = derived(0.01)
    """In a large factor this share of them may be off by three times as much. A row's floor adds up
    ten or more variances, so it is still right to the tolerance.
    """

    reusable_shift: float = measured(0.01, on="large")
    """A large factor's linearisation is reused while its coefficients move by under this share."""

    reusable_chi_square: float = measured(0.03, on="large")
    """And while that move changes its chi-square by less than this for each coefficient."""

    dense_unknowns: int = work_limit(700)
    """Up to so many unknowns make one dense matrix. No front eliminates more at once."""

    fewest_pivots: int = work_limit(100)
    """The least that a front eliminates. Smaller fronts cost more in calls than they save."""

    columns_at_once: int = work_limit(512)
    """The columns of a covariance that are solved for together."""

    faint_information: float = derived(0.02)
    """Unknowns whose information is under this share of the prior's are eliminated to first order.
    It bounds the relative error of any variance, so an sd errs by at most 1%.
    """

    most_information: float = derived(1e12)
    """In prior precisions. Rounding is 1e-16 of this, still far below the prior."""

    least_curvature: float = derived(1e-3)
    """The sandwich divides by the Hessian. Where that is below this share of the information, the
    prior's variance is the limit anyway.
    """

    sandwich_nudge: float = derived(1e-5)
    """The step of the sandwich's finite difference: it errs by as much, and rounding by 1e-11."""

    bending_draws: int = work_limit(200)
    """The draws from a mode with which its error bars are tried on expressions that bend."""

    negligible_bending: float = derived(1.03)
    """An error bar that bending would widen by less than this stays: it covers over 94%."""

    runaway_variance: float = measured(4.0, on="large")
    """In prior variances: a sandwich that exceeds it comes from a nearly singular Hessian."""
