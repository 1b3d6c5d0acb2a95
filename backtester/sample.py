"""Built-in prices: a seeded, simulated multi-asset market, and the demo extra's stocks."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from backtester.data.market import Market
from backtester.errors import BadInput, missing_extra

# Annual drift, annual volatility, and loadings on an equity and an interest-rate factor.
_ASSETS = {
    "US_EQUITY": (0.09, 0.17, 0.93, -0.10),
    "INTL_EQUITY": (0.075, 0.19, 0.86, -0.08),
    "EM_EQUITY": (0.085, 0.24, 0.78, -0.05),
    "PROPERTY": (0.075, 0.22, 0.72, 0.15),
    "CREDIT": (0.042, 0.07, 0.30, 0.72),
    "BONDS": (0.03, 0.06, -0.22, 0.93),
    "LONG_BONDS": (0.037, 0.14, -0.27, 0.90),
    "GOLD": (0.05, 0.16, 0.05, 0.25),
}


def load_dataset(name: str) -> Any:
    """The prices that `data.dataset` names, as a market or a frame."""
    if name == "synthetic":
        return synthetic_market()
    if (package := find_spec("skfolio")) is None or package.origin is None:
        raise missing_extra('data.dataset = "stocks"', "demo")
    import pandas as pd

    # Importing skfolio for its loader would take seconds.
    path = Path(package.origin).parent / "datasets" / "data" / "sp500_dataset.csv.gz"
    if not path.is_file():
        raise BadInput(f"This release of skfolio no longer has {path.name}; install skfolio 1.12.")
    return pd.read_csv(path, index_col=0, parse_dates=True)


def synthetic_market(seed: int = 1, start: str = "2010-01-01", end: str = "2024-12-31") -> Market:
    """Weekday closes with two common factors, fat tails and volatility that clusters."""
    days = np.arange(np.datetime64(start), np.datetime64(end) + 1)
    dates = days[np.is_busday(days)]
    drift, volatility, *loadings = np.array(list(_ASSETS.values())).T
    common = np.array(loadings)
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((len(dates), 2)) @ common
    shocks += rng.standard_normal(shocks.shape) * np.sqrt(1 - (common**2).sum(axis=0))
    shocks *= np.sqrt(4 / rng.chisquare(6, (len(dates), 1)))

    variance = np.ones(len(_ASSETS))
    for shock in shocks:
        shock *= np.sqrt(variance)
        variance = 0.02 + (0.03 + 0.08 * (shock < 0)) * shock**2 + 0.91 * variance
    log_returns = (drift - volatility**2 / 2) / 261 + shocks * volatility / np.sqrt(261)
    log_returns[0] = 0
    return Market(dates, tuple(_ASSETS), np.round(100 * np.exp(log_returns.cumsum(axis=0)), 4))


def write_prices(market: Market, path: Path) -> None:
    """Save a market's closes as a wide CSV file."""
    lines = [",".join(["date", *market.assets])]
    for date, closes in zip(market.dates, market.close.tolist(), strict=True):
        lines.append(",".join([str(date), *map(repr, closes)]))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
