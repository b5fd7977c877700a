"""Simulated devices. They share no algebra with the estimator, so each can check the other."""

from obhl.simulator.device import Device
from obhl.simulator.source import Cost

__all__ = ["Cost", "Device"]
