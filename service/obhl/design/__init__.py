"""What to measure next, and what a goal will cost."""

from obhl.design.recommend import recommend

__all__ = ["recommend"]
