"""The one interface through which a probe's data reach the posterior.

A factor is a cost, minus the log-likelihood, as a function of its probe's dynamics: the vector
`model.mixing(probe) @ parameters`, laid out by `model.slots`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from obhl.arrays import Floats, Ints
from obhl.model import Probe


@dataclass(frozen=True, eq=False)
class Block:
    """A dense symmetric matrix over a few slots. Overlapping blocks add up."""

    slots: Ints
    matrix: Floats


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A factor near one point.

    `gradient` is the cost's, over all slots; `information` is its Gauss-Newton Hessian, which is
    never negative. `chi_square` has about the chi-square distribution with `rows` degrees of
    freedom at the true parameters. The last two fields share them out by qubit position.
    """

    cost: float
    gradient: Floats
    information: Sequence[Block]
    chi_square: float
    rows: float
    chi_square_by_qubit: Floats
    rows_by_qubit: Floats

    def curvature(self) -> Sequence[Block]:
        """The true Hessian, where noise in the Jacobian sets it apart from `information`."""
        return self.information

    def volume_gradient(self, covariances: Sequence[Floats]) -> Floats | None:
        """The gradient of (1/2) log det(posterior precision), through this factor's noise.

        `covariances` holds the posterior covariance of each information block's slots.
        """
        return None


class Factor(Protocol):
    @property
    def probe(self) -> Probe: ...

    @property
    def kind(self) -> Literal["constraint", "likelihood"]: ...

    def linearise(self, dynamics: Floats, variance: Floats) -> Linearisation:
        """`variance` is the posterior variance of each slot of `dynamics`."""
        ...
