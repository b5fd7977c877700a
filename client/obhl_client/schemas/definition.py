"""What an experiment is: its qubits, model, priors and preparations."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from obhl_client import names
from obhl_client.errors import FormatError
from obhl_client.schemas.base import (
    LABEL_KEYS,
    PARAMETER_KEYS,
    TERM_KEYS,
    Extended,
    Label,
    Moment,
    Name,
    NonNegative,
    Number,
    ParameterName,
    Positive,
    PositiveCount,
    Probability,
    ProductState,
    Request,
)
from obhl_client.schemas.expressions import Expression, ExpressionForPrior, Identifier
from obhl_client.schemas.lab import Lab
from obhl_client.schemas.sequences import Gate, Steps
from obhl_client.schemas.simulator import Simulator

FrequencyUnit = Literal["Hz", "kHz", "MHz", "GHz", "rad/s", "rad/ms", "rad/us", "rad/ns"]
TimeUnit = Literal["s", "ms", "us", "ns"]

DRIFT_SECONDS = 60.0


class Units(Request):
    """With `Hz` to `GHz`, U = exp(-2 pi i H t); with `rad/...` or no units, U = exp(-i H t)."""

    frequency: FrequencyUnit | None = None
    time: TimeUnit | None = None


class Prior(Request):
    """A Gaussian prior. `sd` defaults to the enclosing `sd`; 0 fixes the value."""

    mean: Number = 0.0
    sd: NonNegative | None = None


Uncertain = Number | Prior | ExpressionForPrior
"""A mean with the enclosing sd, a prior, or an expression in the definition's `parameters`."""


class Grid(Request):
    """A rectangular lattice, which the experiment's qubits fill row by row."""

    grid: tuple[PositiveCount, PositiveCount] = Field(description="Rows and columns.")


class Family(Request):
    """Every Pauli term of up to `weight` qubits that is connected in `graph`, with mean 0."""

    graph: Literal["chain", "ring", "all"] | Grid | list[tuple[Label, Label]]
    weight: PositiveCount = 2


class Operator(Request):
    """A sum of terms with uncertain couplings: the Hamiltonian, or one control. N is (1 - Z)/2."""

    family: Family | None = None
    sd: NonNegative | None = None
    terms: Annotated[dict[str, Uncertain], TERM_KEYS] = {}


class Steady(Request):
    """A state that is stationary under the Hamiltonian with the record's controls on."""

    kind: Literal["steady"] = "steady"
    state_error: Probability = Field(
        default=0.0, description="The sd by which its Pauli means may miss a stationary state's."
    )


class Quench(Extended):
    """A state that evolves for the record's `time`: `state`, then `gates`, if they are known."""

    ADDED = ("state_sd",)

    kind: Literal["quench"] = "quench"
    state: ProductState | None = None
    gates: list[Gate] = []
    state_error: Probability = Field(
        default=0.0, description="The prior size of each qubit's chance of starting flipped."
    )
    state_sd: Probability = Field(
        default=0.0, description="The sd by which each Pauli mean at the start may miss its own."
    )


Preparation = Annotated[Steady | Quench, Field(discriminator="kind")]
RatePriors = Uncertain | Annotated[dict[str, Uncertain], LABEL_KEYS]


class Jump(Request):
    """The jump operator sqrt(rate) x the sum of weight x term."""

    operator: Annotated[dict[str, Number | tuple[Number, Number]], TERM_KEYS] = Field(
        min_length=1, description="By term, its weight: a number or [real, imaginary]."
    )
    rate: Uncertain


class Fluctuation(Request):
    """Noise that is constant during a shot, and drawn anew for the next."""

    shape: Literal["gaussian", "two_point"]
    size: Uncertain = Field(description="The Gaussian's sd, or the step to either side.")


class Drift(Request):
    """A random walk in `measured_at`. Over a time dt it gains the variance size^2 dt / seconds."""

    size: NonNegative | Prior = Field(description="A number, or a prior if it is to be learned.")
    seconds: Annotated[Number, Field(ge=1e-6, le=1e10)] = DRIFT_SECONDS


class Dissipation(Extended):
    """Rates in 1/time: one prior for every qubit, or a prior for each qubit label named."""

    ADDED = ("excitation", "jumps")

    decay: RatePriors | None = Field(default=None, description="From state 1 to state 0.")
    dephasing: RatePriors | None = Field(default=None, description="1/T2 - 1/(2 T1).")
    excitation: RatePriors | None = Field(default=None, description="From state 0 to state 1.")
    jumps: dict[Name, Jump] = {}
    sd: NonNegative | None = None

    @field_validator("excitation")
    @classmethod
    def _unused_if_empty(cls, rates: RatePriors | None) -> RatePriors | None:
        """As after a patch that removes the last label."""
        return None if rates == {} else rates


class ReadoutPrior(Request):
    """One qubit's readout errors. Give an `sd` if the calibration is uncertain."""

    p1_given_0: Probability | Prior | ExpressionForPrior = 0.0
    p0_given_1: Probability | Prior | ExpressionForPrior = 0.0


class Covariance(Request):
    """A joint prior of some parameters. The rows and columns of `matrix` follow `names`."""

    names: list[ParameterName]
    matrix: list[list[Number]]


class Goal(Request):
    """The sd wanted on `terms`: parameter names, by default every coupling."""

    terms: Annotated[list[ParameterName], Field(min_length=1)] | None = None
    sd: Positive


QubitNames = Annotated[
    dict[str, Annotated[str, AfterValidator(names.checked_name)]],
    LABEL_KEYS,
    AfterValidator(names.distinct_names),
]


class Definition(Extended):
    """An experiment: the device with its priors, how it is prepared, and what the lab can do."""

    ADDED = ("parameters", "sequences", "fluctuations", "drift", "qubit_names")

    name: Name
    qubits: PositiveCount | Annotated[list[Label], Field(min_length=1)]
    qubit_names: QubitNames = Field(default={}, description="By label, the lab's own name.")
    units: Units | None = None
    parameters: dict[Identifier, Number | Prior | Expression] = Field(
        default={}, description="The lab's own unknowns: priors, fixed numbers and expressions."
    )
    hamiltonian: Operator
    controls: dict[Name, Operator] = {}
    preparations: dict[Name, Preparation] = Field(min_length=1)
    sequences: dict[Name, Steps] = Field(default={}, description="For records to name.")
    dissipation: Dissipation | None = None
    fluctuations: Annotated[dict[str, Fluctuation], PARAMETER_KEYS] = Field(
        default={}, description="By the name of a coupling, a control's term or a named parameter."
    )
    drift: Annotated[dict[str, Drift], PARAMETER_KEYS] = Field(
        default={}, description="By the name of a parameter that has a prior of its own."
    )
    readout: Annotated[dict[str, ReadoutPrior], LABEL_KEYS] = {}
    prior_covariance: Covariance | None = None
    time_offset: Uncertain | None = None
    lab: Lab = Lab()
    goal: Goal | None = None
    since: Moment | None = Field(default=None, description="Batches measured earlier are left out.")
    simulator: Simulator | None = None

    @field_validator("qubit_names")
    @classmethod
    def _of_own_qubits(cls, given: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        if qubits := info.data.get("qubits"):
            labels = range(qubits) if isinstance(qubits, int) else set(qubits)
            if unknown := [label for label in given if int(label) not in labels]:
                raise ValueError(f"keys must be labels among `qubits`; got {unknown[0]}")
            for label, name in given.items():  # a qubit without a name is shown by its label
                is_label = name.isdecimal() and name == str(int(name)) and int(name) in labels
                if is_label and name not in given:
                    raise ValueError(
                        f"each qubit needs a name of its own; got {name!r} for {label}, while"
                        f" qubit {name} has none but its label"
                    )
        return given

    @property
    def labels(self) -> list[int]:
        """The qubits, in the experiment's order. A number n stands for 0 to n - 1."""
        return list(range(self.qubits)) if isinstance(self.qubits, int) else self.qubits

    def labels_of(self, qubits: Iterable[names.Qubit]) -> list[int]:
        """The labels of these qubits. An integer is a label, and text is one of `qubit_names`."""
        if isinstance(qubits, str):
            raise FormatError(f"qubits: must be a list of labels or names; got {qubits!r:.80}")
        labels, own = names.labels_of(qubits, self.qubit_names), set(self.labels)
        if unknown := [label for label in labels if label not in own]:
            raise FormatError(f"qubits: must be among the definition's; got {unknown[0]}")
        return list(labels)

    def name_of(self, label: int) -> str:
        """The lab's name for this qubit, or else its label as text."""
        return names.written([label], self.qubit_names)
