"""Evans, Harper and Flammia, "Scalable Bayesian Hamiltonian Learning" (arXiv:1912.07636), in full.

These are the paper's own methods, dense and for comparison. `obhl.inference.Learner` is the update
to use on a stream of batches.
"""

from obhl.inference.paper.averaging import Schedule, norm_bound, time_average
from obhl.inference.paper.bounds import (
    infidelity_bound,
    preparation_error,
    quadrature_error,
    sample_complexity,
    shots_for_precision,
)
from obhl.inference.paper.constraints import Constraints
from obhl.inference.paper.kernel import (
    infidelity,
    null_vector,
    singular_values,
    spectral_gap,
    stack_controls,
    stack_states,
)
from obhl.inference.paper.online import Belief, Submodel, online_learning, online_step
from obhl.inference.paper.pauli_means import PauliEstimator, PauliMeans
from obhl.pauli.covering import random_bases

__all__ = [
    "Belief",
    "Constraints",
    "PauliEstimator",
    "PauliMeans",
    "Schedule",
    "Submodel",
    "infidelity",
    "infidelity_bound",
    "norm_bound",
    "null_vector",
    "online_learning",
    "online_step",
    "preparation_error",
    "quadrature_error",
    "random_bases",
    "sample_complexity",
    "shots_for_precision",
    "singular_values",
    "spectral_gap",
    "stack_controls",
    "stack_states",
    "time_average",
]
