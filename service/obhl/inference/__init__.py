"""From pooled counts to a calibrated Gaussian over the Hamiltonian."""

from obhl.inference.fit import Fit
from obhl.inference.learner import Learner

__all__ = ["Fit", "Learner"]
