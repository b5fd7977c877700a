"""What is simulated, how counts are weighed against it, and which times are recommended."""

from dataclasses import dataclass

from obhl.provenance import derived, measured, work_limit


@dataclass(frozen=True)
class LikelihoodSettings:
    most_closed_qubits: int = work_limit(8)
    """The largest block that is simulated whole without dissipation, whatever its start."""

    most_open_qubits: int = work_limit(5)
    """The largest that is simulated with it."""

    most_qubits_with_errors: int = work_limit(4)
    """The largest that is with a `state_sd`, which brings an unknown for each of its 4^n strings.
    """

    most_block_qubits: int = work_limit(13)
    """The largest that is with neither dissipation nor flips. Histograms hold no more."""

    most_diagonalised: int = work_limit(1024)
    """The largest state whose generator may be diagonalised, so that it holds at any time."""

    most_radians: float = work_limit(2000.0)
    """How far a larger one is followed, in time x the sum of its coefficients' typical sizes."""

    most_steps: int = work_limit(20_000)
    """Those of one sequence that are simulated one by one."""

    information_outcomes: int = work_limit(1 << 17)
    """Past so many outcomes in alike settings, the information comes from a sample of them."""

    state_entries: int = work_limit(1 << 22)
    """Times are simulated together while their states hold no more entries."""

    # Closures and clusters

    window_qubits: int = work_limit(4)
    """The targets and parents of a window; one fewer with dissipation or flips."""

    most_strings: int = work_limit(2048)
    """The largest closure."""

    buffer: int = work_limit(3)
    """In edges: how far a cluster reaches beyond its window. On a chain it has ten qubits."""

    cluster_qubits: int = work_limit(12)
    """The most that it may have."""

    core_qubits: int = work_limit(8)
    """Those of its core, which gives the information."""

    noisy_qubits: int = work_limit(4)
    """Those on which dissipation and flips are simulated. One more costs eight times as much."""

    rough_qubits: int = work_limit(6)
    """Those that stand in for it in the earlier stages of a search."""

    most_cluster_neighbours: int = work_limit(6)
    """Clusters serve graphs of up to this degree. Each qubit next to one costs a simulation."""

    bias_chi_square: float = measured(1.0, on="lattices")
    """The chi-square that the bias of clusters may add, for each qubit and over all probes.

    No combination of parameters is biased by more sd than the root of the chi-square that concerns
    it. Most of the bias looks like no change of the parameters, so the true shift is far smaller.
    """

    most_core_error: float = measured(0.01, on="lattices")
    """In chi-square for one shot: how far a core's chances may lie from its cluster's."""

    radians_checked_first: float = work_limit(30.0)
    """A cluster's bias is measured this far at once, as `most_radians` counts."""

    # Idle qubits

    most_neighbours: int = derived(4)
    """The closed form serves graphs of up to this degree, since a bit has no more parents."""

    most_read_across: int = work_limit(4)
    """The qubits of one window that may be read in X or Y. Each triples its closure."""

    most_across_with_errors: int = work_limit(2)
    """The same with a `state_sd`. Each doubles the start's unknowns, and so does each neighbour."""

    most_predicted: int = work_limit(6)
    """The same for a string that is predicted. Its Zs count too, unless they come for nothing."""

    block_qubits: int = work_limit(6)
    """The windows of so many targets share one block of information."""

    rare_parents: float = derived(0.1)
    """In expected shots. The chance of a bit given rarer parents is 0 / 0, and fades to a half."""

    parents_floor: float = derived(0.3)
    """Errors of the start may take the parents' chance through 0 on the way to a fit. It is held
    near this share of their frequency, which is almost six sd off for 20 shots of them.
    """

    # The cost and chi-square

    background_share: float = measured(0.005, on="known")
    """The share of the shots that is spread evenly over the outcomes as a background."""

    background_shots: float = measured(4.0, on="rivals")
    """The least background in a probe: a few shots that agree prove little."""

    background_cap: float = derived(1.0)
    """The most background in one outcome. One count already makes the cost finite."""

    softening: float = measured(1.0, on="faults")
    """Added to each expected count in chi-square, against the long tails of rare outcomes."""

    surprise_floor: float = measured(0.1, on="faults")
    """In chi-square, no outcome counts as rarer than this share of a typical one's chance."""

    least_variance: float = measured(0.05, on="faults")
    """In the test for drift, so that an outcome that is nearly certain does not drown the rest."""

    # Planning

    most_phase_variance: float = derived(0.25)
    """A time is safe while the posterior predicts its phases to half a radian. An alias, pi away,
    is then six sd off.
    """

    time_growth: float = measured(3.0, on="design")
    """The most by which the longest time grows from one recommendation to the next."""

    longest_without_rates: float = work_limit(32.0)
    """A model without rates cannot say when coherence ends. Its times end at so many radians of the
    prior's uncertainty.
    """

    most_phase: float = work_limit(1e5)
    """No time is offered at which the fastest observable has turned by more radians."""

    rungs_an_octave: int = work_limit(4)
    """The times that are offered for each doubling."""

    octaves: int = work_limit(8)
    """The most doublings by which the first time lies below the longest that the prior resolves."""

    explored_shots: int = measured(100, on="design")
    """Until a probe has so many shots, it is read in several bases at once."""

    nudge: float = measured(0.3, on="design")
    """In sd: how far a zero that the data left alone is moved, as squares are flat there."""

    random_words: int = work_limit(27)
    """The random bases that are drawn for each region."""

    fewest_words: int = derived(9)
    """The least bases at one time and region. Nine can show every pair of letters."""

    ample_outcomes: int = measured(3, on="design")
    """With so many outcomes for each slot, a sample identifies whatever all candidates would."""

    whole_device_steps: int = measured(16, on="chips")
    """The least steps in dividing shots among settings that read a whole device. They are few, and
    differ widely in worth.
    """

    few_idle_qubits: int = work_limit(3)
    """Up to so many idle qubits, every safe time is a candidate."""

    ladder_growth: float = measured(5.0, on="chips")
    """The first round on idle qubits has times that grow by this factor."""

    ladder_rungs: int = measured(2, on="chips")
    """It has so many beyond the time that is safe under the prior."""

    patterns: int = measured(4, on="chips")
    """The states that are proposed for each sublattice. Four can make three neighbours' signs
    orthogonal to each other and to the qubit's own frequency.
    """

    shots_to_come: float = work_limit(30.0)
    """A cluster's time is offered if its bias would still be allowed after so many times the shots.

    Otherwise shots that were asked for would soon have to be left out.
    """

    planning_seconds: float = work_limit(1.0)
    """The forecast work of the probes that one recommendation weighs, beyond the first two."""

    most_probes: int = work_limit(64)
    """The probes that one recommendation weighs."""

    most_candidates: int = work_limit(3000)
    """The candidates that it weighs over all of them."""

    outcome_derivatives: int = work_limit(3_000_000)
    """The entries of all those candidates' Jacobians."""
