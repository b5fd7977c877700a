"""What the search, the diagnosis and the curves may ask of a probe's factor.

A factor offers a capability by having its methods, and callers test with `isinstance`. None is
required: a factor without one is simply left out of that search or check. The optimiser's
capabilities are in `graph.factor`, and the design's in `planning`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Complexes, Floats, Ints, distinct_rows
from obhl.inference.factors.context import Context
from obhl.inference.graph import ExactCost, Factor
from obhl.inference.graph.expansion import LinearisedFactor
from obhl.pauli import Pauli

Times = Sequence[float] | Floats  # with a sequence, each is `Played`
Line = tuple[Times, Floats]  # times, and a Pauli mean at each
Grid = Callable[[float, float], Times]


class ProbeFactor(Factor, Protocol):
    """A factor made of one probe's shots."""

    @property
    def context(self) -> Context: ...

    @property
    def method(self) -> Literal["constraint", "likelihood"]:
        """How `probes` reports it. Nothing else may depend on this."""

    @property
    def simulated_by(self) -> Sequence[str]:
        """How `probes` says that it is simulated, if it is."""

    @property
    def is_empty(self) -> bool:
        """Whether its shots say nothing yet. It then stays out of the graph."""


@runtime_checkable
class HasFalseMinima(ProbeFactor, ExactCost, Protocol):
    """A cost that oscillates with the coefficients, the faster the later its times."""

    def times(self) -> Sequence[float]:
        """Those that it has shots at, ascending."""

    def shots(self) -> Sequence[int]:
        """At each of those."""

    def until(self, time: float, settings: int) -> "HasFalseMinima":
        """The factor of the shots up to `time`. Its information only has to steer a descent, and
        may come from a sample of about so many measurement `settings`.
        """

    def seconds(self) -> float:
        """A forecast of how long `linearise` takes: a measure of work that never varies."""

    def known_strings(self) -> Iterator[Pauli]:
        """The strings that were prepared or read. A symmetry that keeps them all goes unseen."""


@dataclass(frozen=True, eq=False)
class Fringe:
    """A qubit's oscillation at one frequency, w = weights . coefficients[slots].

    At each of `times`, so many `shots` gave the mean sign `means`, where Re(amplitudes e^(i w t))
    is expected. The amplitudes need only be rough.
    """

    qubit: int
    slots: Ints
    weights: Floats
    times: Floats
    shots: Floats
    means: Floats
    amplitudes: Complexes


@runtime_checkable
class HasFringes(Protocol):
    """A factor whose data are plain fringes. Their spectra show every alias, with no
    descent.
    """

    def fringes(self) -> Iterator[Fringe]: ...


@runtime_checkable
class IsLocal(HasFalseMinima, Protocol):
    """One whose cost is a sum over qubits, each part depending on few coefficients.

    Distant neighbourhoods can then be searched side by side. The search for any other factor with
    false minima takes dense matrices over all unknowns, so that one must be of a small device.
    """

    def costs_by_qubit(self, coefficients: Floats) -> Floats:
        """The parts of `cost`: (qubits,)."""

    def influence(self) -> sp.csr_array:
        """(qubits, coefficients): nonzero where a part can depend on a coefficient."""


@dataclass(frozen=True, eq=False)
class Bias:
    """What an approximation does to the bits of some `qubits`, at each of their ascending `times`.

    So many `shots` take up these `shares` of the bias that each of the qubits is allowed in all.
    """

    qubits: Sequence[int]
    times: Floats
    shots: Floats
    shares: Floats


@runtime_checkable
class HasHorizons(Protocol):
    """A factor that counts each qubit's bits only up to some time, its *horizon*.

    Later ones go to the last kind that serves the probe. If it `is_approximate`, the learner sets
    the horizons from its `biases` (see `learner.horizons`), and until then there are none.
    """

    @property
    def is_approximate(self) -> bool: ...

    def horizons(self) -> Floats:
        """By qubit."""

    def biases(self, coefficients: Floats) -> Iterator[Bias]:
        """At all of its probe's times, counted or not."""


@runtime_checkable
class HasLeastSquares(Protocol):
    def least_squares(self) -> Factor:
        """A stand-in whose cost is exactly quadratic. Its minimum is a point to start from."""


@dataclass(frozen=True)
class Undersampling:
    """Between `start` and `end` the times lie too far apart; `spacing` would do."""

    start: float
    end: float
    spacing: float


@runtime_checkable
class MayLeaveShots(Protocol):
    """A factor that cannot use every shot."""

    def unused_shots(self) -> int: ...

    def what_is_missing(self) -> str:
        """For unused shots, the end of a sentence that begins with the probe's name."""

    def undersampling(self) -> Sequence[Undersampling]:
        """The stretches of time that it leaves out."""


@dataclass(frozen=True, eq=False)
class Guesses:
    """Where an added term's equations would need a mean that was not measured, and so was guessed.

    `doubts` (rows, additions) is the sd of each guess's effect. The rest describe the whitened
    residuals: their slopes by row, their values, and their slopes by addition and by slot.
    """

    doubts: Floats
    by_row: Floats
    residuals: Floats
    by_addition: Floats
    by_slot: Floats


@dataclass(frozen=True, eq=False)
class Scores:
    """What some data say of coefficients that the model lacks, at the value 0.

    `gradient` and `information` are the cost's slope and curvature by each such addition. `shared`,
    of shape (slots, additions), is the information between them and the coefficients at `slots`.
    """

    gradient: Floats
    information: Floats
    slots: Ints
    shared: Floats
    guesses: Guesses | None = None


@runtime_checkable
class ScoresTerms(Protocol):
    def term_scores(self, at: LinearisedFactor, terms: Sequence[Pauli]) -> Iterator[Scores]:
        """For adding each of `terms` to the Hamiltonian, in parts that add up."""

    def dulls_chi_square(self) -> bool:
        """Whether it has so many rows that chi-square gives no hint of a missing term."""


@dataclass(frozen=True, eq=False)
class Tallies:
    """Binomial counts: of so many `shots`, so many `ones` came where the fit `expected` so many.

    Each is of a qubit's own bit if it `is_single`, or else of a parity with it. Those with one
    number in `curves` differ only in their `times`, and share a row of `kinds`.
    """

    curves: Ints
    times: Floats
    qubits: Ints
    is_single: Bools
    shots: Floats
    ones: Floats
    expected: Floats
    kinds: Ints

    @classmethod
    def pooled(cls, kinds: Ints, times: Floats, counts: Floats) -> "Tallies":
        """Each row of `kinds` is a qubit, whether it is single, and whatever else sets its curve
        apart. One of `counts` is the shots, the ones and the expected ones.
        """
        distinct, curves = distinct_rows(kinds)
        points, point_of = distinct_rows(np.column_stack([curves, times]))
        shots, ones, expected = (np.bincount(point_of, own).astype(float) for own in counts.T)
        kept = shots > 0.5
        curves, expected = points[kept, 0].astype(np.int64), expected.clip(0, shots)
        what = points[kept, 1], distinct[curves, 0], distinct[curves, 1] > 0
        return cls(
            np.unique(curves, return_inverse=True)[1],
            *what,
            shots[kept],
            ones[kept],
            expected[kept],
            distinct[curves],
        )


@runtime_checkable
class HasTallies(ProbeFactor, Protocol):
    def tallies(self, coefficients: Floats) -> Tallies: ...


@runtime_checkable
class ReadsStart(Protocol):
    def start_strings(self) -> Iterable[Pauli]:
        """Those whose errors at the start it needs as unknowns, where there is a `state_sd`."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """At one time, `weights` (strings, slots) turn Pauli means into a score for each slot.

    The score is the sum of those means that moves most, for its noise, if that coefficient changes.
    `noise` is the covariance of the means.
    """

    time: float | None
    strings: Ints
    slots: Ints
    weights: Floats
    noise: sp.csr_array


@runtime_checkable
class HasSensitivities(Protocol):
    def sensitivities(
        self, at: LinearisedFactor, times: Sequence[float | None]
    ) -> Iterator[Sensitivity]:
        """At these of its probe's times, in parts that add up."""


@runtime_checkable
class Predicts(Protocol):
    def lines(self, coefficients: Floats, strings: Ints, grid: Grid) -> list[Line]:
        """The fitted mean of each pooled string against time; empty where it has none.

        `grid` gives enough times to draw a line from a first time to a last.
        """


class Question(NamedTuple):
    """The mean of a `string` at a `time` is wanted, as this `number` among all that are asked."""

    number: int
    time: float
    string: Pauli


class Predictor(ReadsStart, Protocol):
    """It answers the questions with these `numbers`. `linearised` takes about so many `seconds`."""

    @property
    def numbers(self) -> Ints: ...

    @property
    def seconds(self) -> float: ...

    def values(self, coefficients: Floats) -> Floats: ...

    def linearised(self, coefficients: Floats) -> tuple[Floats, sp.csr_array]:
        """The means, and their Jacobian: (means, coefficients)."""

    def doubts(self, coefficients: Floats) -> Floats:
        """About how far each mean is off by an approximation."""


@runtime_checkable
class Simulates(Protocol):
    """A *kind* of factor that can tell what a probe would show, whatever has been measured."""

    def predictors(
        self, context: Context, questions: Sequence[Question], with_readout: bool
    ) -> Iterator[Predictor]:
        """Between them they answer each question once. Raises `InputError` if one cannot be."""

    def unplayable(self, context: Context, time: float) -> str | None:
        """Why the sequence that is played at this time is too much work, if it is."""
