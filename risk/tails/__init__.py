"""How wrong could a risk number be, and was it right?"""

from risk.tails.comparison import TailComparison, compare_tails
from risk.tails.decomposition import contributions, diversification_ratio, shapley_values
from risk.tails.errors import TailError
from risk.tails.figures import CVaR, Expectation, TailProbability, Variance
from risk.tails.model_risk import ModelRisk
from risk.tails.moments import MomentBounds
from risk.tails.tail_index import hill

__all__ = [
    "CVaR",
    "Expectation",
    "ModelRisk",
    "MomentBounds",
    "TailComparison",
    "TailError",
    "TailProbability",
    "Variance",
    "compare_tails",
    "contributions",
    "diversification_ratio",
    "hill",
    "shapley_values",
]
