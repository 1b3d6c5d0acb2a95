import numpy as np
import pytest

from strategies import Fixed
from tests.runs import backtest, market_of, random_market

HOLD = {"rebalance": "once", "fill": "same_close"}


def test_cagr_comes_from_elapsed_time():
    market = market_of([10, 12, 40], dates=["2016-01-04", "2016-01-05", "2020-01-04"])
    assert backtest(market, **HOLD).metrics["cagr"] == pytest.approx(2**0.5 - 1)


def test_monthly_data_is_annualised_by_twelve():
    import pandas as pd

    close = random_market(0, days=48, width=1).close[:, 0]
    prices = pd.DataFrame({"A": close}, pd.date_range("2015-01-31", periods=48, freq="ME"))
    expected = prices["A"].pct_change().std() * 12**0.5
    assert backtest(prices, **HOLD).metrics["volatility"] == pytest.approx(expected)


def test_sharpe_and_sortino_are_over_the_cash_rate():
    market = random_market(1, width=1)
    days = np.diff(market.dates).astype(float)
    excess = market.returns[1:, 0] - 0.05 * days / 365
    metrics = backtest(market, cash_rate=0.05, **HOLD).metrics
    assert metrics["sharpe"] == pytest.approx(excess.mean() / excess.std(ddof=1) * 252**0.5)
    downside = np.sqrt(np.mean(np.minimum(excess, 0) ** 2))
    assert metrics["sortino"] == pytest.approx(excess.mean() / downside * 252**0.5)


def test_turnover_is_half_of_what_was_traded_in_a_year():
    market = market_of([[10, 10], [10, 30]], dates=["2016-01-04", "2020-01-04"])
    result = backtest(market, rebalance="daily", fill="same_close")
    assert result.metrics["turnover"] == pytest.approx((0.5 + 0.25) / 4)


def test_figures_that_do_not_exist_are_none():
    assert backtest(market_of([10])).metrics["volatility"] is None
    cash = backtest(random_market(0), Fixed({}), cash_rate=0.02).metrics
    assert (cash["sharpe"], cash["max_drawdown"], cash["turnover"]) == (None, 0, 0)
