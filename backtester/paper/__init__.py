"""Paper accounts: the backtest's own loop, advanced as prices arrive, with its state in SQL."""

from backtester.paper.account import StepResult, step

__all__ = ["StepResult", "step"]
