"""Read market data as people have saved it."""

from backtester.config.data import DataSection
from backtester.data.load import Loaded, load_market
from backtester.data.market import Market

__all__ = ["DataSection", "Loaded", "Market", "load_market"]
