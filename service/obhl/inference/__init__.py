"""From pooled counts to a calibrated Gaussian over the Hamiltonian."""

from obhl.errors import InputError, StaleStateError, TooLateError
from obhl.inference.learner.fit import Fit
from obhl.inference.learner.learner import Learner

__all__ = ["Fit", "InputError", "Learner", "StaleStateError", "TooLateError"]
