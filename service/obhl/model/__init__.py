"""A definition turned into parameters, priors and units."""

from obhl.model.model import Model
from obhl.model.parameters import Parameter
from obhl.model.prior import GaussianPrior
from obhl.model.probe import Probe, Slots
from obhl.model.register import Register

__all__ = ["GaussianPrior", "Model", "Parameter", "Probe", "Register", "Slots"]
