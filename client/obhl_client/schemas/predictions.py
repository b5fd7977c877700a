"""What an estimate expects of measurements that need not have been made."""

from pydantic import Field

from obhl_client.schemas.base import Controls, Name, NonNegative, Reply, Request, Term
from obhl_client.schemas.estimate import EstimateWarning
from obhl_client.schemas.sequences import Steps

MAX_OBSERVABLES = 10_000


class Observable(Request):
    """A Pauli string's mean after a quench. All else is as in a record."""

    preparation: Name
    controls: Controls = {}
    time: NonNegative | None = None
    sequence: Name | Steps | None = None
    observable: Term


class PredictionRequest(Request):
    """The means to predict, whether or not they were measured."""

    observables: list[Observable] = Field(min_length=1, max_length=MAX_OBSERVABLES)
    with_readout: bool = Field(default=False, description="The parity that the lab would see.")


class Predictions(Reply):
    """The sds carry the uncertainty of every parameter and of rival fits, but no shot noise."""

    means: list[float]
    sds: list[float]
    warnings: list[EstimateWarning] = Field(default=[], description="Those of the estimate.")
