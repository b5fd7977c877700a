"""Small systems that start in a known state: simulate them, and weigh every outcome."""

from obhl.inference.likelihood.evolution import can_simulate
from obhl.inference.likelihood.factor import LikelihoodFactor
from obhl.inference.likelihood.predictions import information_roots, pauli_means

__all__ = ["LikelihoodFactor", "can_simulate", "information_roots", "pauli_means"]
