"""Whether the fit can be trusted, and if not, why."""

from obhl.inference.diagnosis.report import Diagnosis, diagnose

__all__ = ["Diagnosis", "diagnose"]
