"""Whether the fit can be trusted, and if not, why."""

from obhl.inference.diagnosis.report import Diagnosis

__all__ = ["Diagnosis"]
