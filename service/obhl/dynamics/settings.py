"""How exactly, and in what portions, states are propagated."""

from dataclasses import dataclass

from obhl.provenance import derived, work_limit


@dataclass(frozen=True)
class DynamicsSettings:
    single_precision: bool = work_limit(True)
    """Whether Jacobians are taken in single precision where they can be, which halves their time.

    A series' gradient is cut off there too. It errs by a millionth of its own noise. Chances are
    always in double precision.
    """

    leading_kets: int = work_limit(9)
    """The likeliest kets of a mixed start that the Jacobian follows.

    Nine are no flip or one on up to eight qubits. The information comes out low by about the chance
    of the other kets.
    """

    chebyshev_step: float = derived(24.0)
    """In radians. Under strong damping the series' terms grow, so longer steps lose digits."""

    longest_step_share: float = work_limit(6.0)
    """Under weak damping a step is up to so many times as long, which needs fewer terms."""

    weak_damping: float = derived(0.03)
    """As a share of the fastest frequency. Below it a step's terms grow by at most e^8, and only
    near the ends of the spectrum, so single precision leaves a derivative four digits.
    """

    always_diagonalised: int = work_limit(32)
    """Up to so many strings, a spectrum costs less than the shortest series."""

    series_tolerance: float = derived(1e-11)
    """The last term of a ket's series. At 10^10 shots a setting, it moves the cost by 1e-6."""

    slab_qubits: int = work_limit(5)
    """The terms within so many consecutive qubits are added up to bound the energies."""

    eigenvalue_nudge: float = derived(1e-9)
    """In radians over the whole evolution: far below any shot noise, and far above rounding.

    Equal rates can leave a Lindbladian without a full set of eigenvectors. A nudge restores them.
    """

    nearly_degenerate: float = derived(1e-3)
    """Below this phase z, (e^z - 1) / z is taken from four terms of its series: exact to 1e-14."""

    most_growth: float = derived(2.0)
    """The e-foldings that a negative rate may cause. A mean never grows past 1, so by then the cost
    has long been pushing back, and more would only risk overflow.
    """

    ramp_tolerance: float = derived(3e-6)
    """The error that a schedule's ramps may leave in the state. At 10^9 shots, it moves chi-square
    by 0.04 at most.
    """

    stiff_ramp_tolerance: float = derived(1e-3)
    """The same where the error lies in states far off resonance, such as two blockaded atoms.

    Resolving those takes a piece for each of their radians. Their chances are the square of small
    amplitudes, so at 10^6 shots this still moves chi-square by about 1, and the parameters less.
    """

    rough_ramp_tolerance: float = derived(1e-2)
    """The same for the tangents of large states. They only give the information, which is then
    right to about that share.
    """

    pieces_unmeasured: int = work_limit(2)
    """If the bound asks for no more pieces in a ramp, their error is not measured."""

    most_ramp_pieces: int = work_limit(1 << 13)
    """The pieces of one ramp. A schedule's ramps together have at most eight times as many."""

    most_multiplied: int = work_limit(16)
    """The largest state whose schedules are multiplied out as matrices."""

    most_powered: int = work_limit(256)
    """The largest for which a repeat may be a power of its matrix."""

    noise_tolerance: float = derived(1e-5)
    """A bound on the error of an average over fluctuations, which is ten times the usual error."""

    least_noise_radians: float = derived(0.05)
    """A fluctuation that turns less acts linearly in its variance, to radians^4 / 8 = 1e-6."""

    most_nodes: int = work_limit(4096)
    """The points of that average. A quarter of them must do under the prior."""

    chunk_entries: int = work_limit(1 << 17)
    """The array entries worked on at once, to stay in the processor's cache."""

    kept_entries: int = work_limit(1 << 23)
    """The entries of generators in the eigenbasis that are kept. More are made anew when needed."""
