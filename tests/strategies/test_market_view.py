import numpy as np

from strategies import Decision
from tests.runs import backtest, market_of


def test_prices_are_adjusted_as_seen_from_each_date():
    market = market_of(
        [100, 110, 55, np.nan, 45],
        open=[90, 99, 50, np.nan, 44],
        splits=[1, 1, 2, 1, 1],
        dividends=[0, 0, 0, 0, 5],
    )
    closes, opens = [], []

    class Watching:
        def decide(self, view, context):
            closes.append(view.prices()[:, 0])
            opens.append(view.prices(3, "open")[:, 0])
            return Decision("trade", [0.5])

    backtest(market, Watching(), rebalance="daily")
    np.testing.assert_allclose(closes[1], [100, 110])
    np.testing.assert_allclose(closes[3], [50, 55, 55, np.nan])
    np.testing.assert_allclose(closes[4], [45, 49.5, 49.5, np.nan, 45])
    np.testing.assert_allclose(opens[2], [45, 49.5, 50])
