"""Read market data as people have saved it."""

from backtester.data.market import Market

__all__ = ["Market"]
