"""From a day's scenarios to a decision: what to aim for, within what, and whether to trade."""

from strategies.allocation.allocator import Allocator
from strategies.allocation.drift import DriftBand
from strategies.allocation.goal import Goal
from strategies.allocation.limits import RiskLimit
from strategies.allocation.mandate import GroupRange, LinearRange, Mandate
from strategies.allocation.rebalancing import RebalanceTest, Tolerance
from strategies.allocation.stacking import Stacking
from strategies.allocation.uncertainty import Uncertainty

__all__ = [
    "Allocator",
    "DriftBand",
    "Goal",
    "GroupRange",
    "LinearRange",
    "Mandate",
    "RebalanceTest",
    "RiskLimit",
    "Stacking",
    "Tolerance",
    "Uncertainty",
]
