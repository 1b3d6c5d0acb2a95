"""Return models: volatility filters, and joint distributions for their residuals."""

from risk.models.distributions import NIG, Normal, SkewT, StudentT
from risk.models.extreme_tails import ExtremeTails
from risk.models.filters import EWMA, NoFilter
from risk.models.fit import Fit
from risk.models.flexible import FlexibleResampling
from risk.models.garch import GARCH
from risk.models.goodness import goodness_of_fit
from risk.models.krnn import KRNN
from risk.models.regimes import NormalMixture
from risk.models.resampled import BlockBootstrap, Historical
from risk.models.sample import FitError
from risk.models.selection import BestFit
from risk.models.transforms import to_changes, to_levels

__all__ = [
    "EWMA",
    "GARCH",
    "KRNN",
    "NIG",
    "BestFit",
    "BlockBootstrap",
    "ExtremeTails",
    "Fit",
    "FitError",
    "FlexibleResampling",
    "Historical",
    "NoFilter",
    "Normal",
    "NormalMixture",
    "SkewT",
    "StudentT",
    "goodness_of_fit",
    "to_changes",
    "to_levels",
]
