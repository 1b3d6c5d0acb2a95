"""Figures of one run over one period, with 95% block-bootstrap intervals."""

import datetime as dt
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

import backtester
from backtester.analysis.metrics import between, period_returns, run_metrics
from risk import cvar
from risk.arrays import Array
from risk.selection import BlockBootstrap, interval, sharpe_ratio
from risk.tails import fz0_loss


class Period(NamedTuple):
    name: str
    start: dt.date
    end: dt.date

    def rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.filter(pl.col("date").is_between(self.start, self.end, closed="right"))


@cache
def bootstrap(periods: int) -> BlockBootstrap:
    return BlockBootstrap(periods, np.random.default_rng(0))


def with_interval(value: float, resampled: Array, style: str) -> str:
    low, high = interval(resampled)
    return f"{value:{style}} ({low:{style}} to {high:{style}})"


def mean_with_interval(values: Array, style: str) -> str:
    return with_interval(float(values.mean()), bootstrap(len(values)).mean(values), style)


def metrics(run: backtester.Result, period: Period) -> dict[str, float | None]:
    return run_metrics(between(run.table("nav"), period.start, period.end), 252)


def sharpe_gap(run: backtester.Result, other: backtester.Result, period: Period) -> str:
    own, rival = (
        period_returns(between(each.table("nav"), period.start, period.end), "portfolio_return")
        for each in (run, other)
    )
    draws = bootstrap(len(own))
    gap = sharpe_ratio(own) - sharpe_ratio(rival)
    return with_interval(
        gap * 252**0.5, (draws.sharpe(own) - draws.sharpe(rival)) * 252**0.5, "+.2f"
    )


def scored(run: backtester.Result, period: Period, kind: str, level: float) -> pl.DataFrame:
    """Matured forecasts of a book that held something."""
    forecasts = period.rows(run.table("forecasts")).drop_nulls("realised_loss")
    return forecasts.filter(pl.col("cvar") > 0, kind=kind, level=level)


def fz0(forecasts: pl.DataFrame) -> Array:
    return fz0_loss(*forecasts["realised_loss", "var", "cvar"], forecasts["level"][0])


def breach_rate(forecasts: pl.DataFrame) -> str:
    return f"{(forecasts['realised_loss'] > forecasts['var']).mean():.1%}"


def calibration(
    losses: pl.Series, forecasts: pl.Series, level: float, intervals: bool = True
) -> str:
    """The CVaR of each loss divided by its forecast CVaR: 1 if the forecasts were right.

    Unlike the mean ratio on breach days, it is also moved by breaches that are too frequent.
    """
    scaled = (losses / forecasts).to_numpy()
    ratio = cvar(scaled, level)
    if not intervals:
        return f"{ratio:.2f}"
    return with_interval(ratio, bootstrap(len(scaled)).cvar(scaled, level), ".2f")
