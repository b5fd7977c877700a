"""What to measure next, and what a goal will cost."""

from obhl.design.plan import Plan, plan
from obhl.design.recommend import recommend

__all__ = ["Plan", "plan", "recommend"]
