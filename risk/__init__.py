"""Mathematics on arrays: scenarios, risk measures, models, views and optimisers."""

from risk.errors import InputError, RiskError
from risk.measures import cvar, value_at_risk
from risk.scenarios import Scenarios

__all__ = ["InputError", "RiskError", "Scenarios", "cvar", "value_at_risk"]
