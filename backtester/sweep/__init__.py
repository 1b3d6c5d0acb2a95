"""Run many variants of a config, and judge the best of them."""

from backtester.sweep.coordinator import run_sweep
from backtester.sweep.ranking import SweepResult

__all__ = ["SweepResult", "run_sweep"]
