"""Build a strategy's arguments straight from returns, without the event loop."""

import numpy as np

from strategies import Context, MarketView


def view_of(returns, assets=None, start="2015-01-01", **extras):
    returns = np.asarray(returns, dtype=float)
    count, width = returns.shape
    padded = np.vstack([np.full(width, np.nan), returns])
    close = 100 * np.cumprod(1 + np.nan_to_num(padded), axis=0)
    close[:-1][np.isnan(returns)] = np.nan
    dates = np.busday_offset(start, np.arange(count + 1), roll="forward")
    assets = tuple(assets or (f"A{index}" for index in range(width)))
    return MarketView(dates, assets, {"returns": padded, "close": close}, **extras)


def context_of(view, **fields):
    width = len(view.assets)
    defaults = {
        "weights": np.zeros(width),
        "benchmark": np.full(width, 1 / width),
        "eligible": np.ones(width, bool),
        "frozen": np.zeros(width, bool),
        "cost_rates": np.zeros(width),
    }
    return Context(date=view.date, **(defaults | fields))
