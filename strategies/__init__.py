"""Strategies turn what is known on a date into a decision."""

from strategies.market_view import MarketView
from strategies.protocol import Context, Decision, Strategy, StrategyError

__all__ = ["Context", "Decision", "MarketView", "Strategy", "StrategyError"]
