"""The live page. It reads and writes through the public API alone."""

from obhl.dashboard.routes import router

__all__ = ["router"]
