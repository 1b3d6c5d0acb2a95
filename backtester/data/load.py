"""Build the market that a config describes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from backtester.config.data import DataSection
from backtester.data.market import Market
from backtester.errors import BadInput


@dataclass(frozen=True)
class Loaded:
    market: Market
    files: list[Any]
    warnings: list[str]


def load_market(section: DataSection, prices: Any = None) -> Loaded:
    import pandas as pd

    if prices is None and section.dataset:
        from backtester.sample import load_dataset

        prices = load_dataset(section.dataset)
    if prices is None:
        if not section.prices:
            raise BadInput("There are no prices: set data.prices.")
        path = Path(section.prices[0])
        if path.is_dir():
            closes = {}
            for file in sorted(path.iterdir()):
                frame = pd.read_csv(file).rename(columns=lambda name: name.strip("<>").lower())
                if "close" in frame:
                    days = pd.to_datetime(frame["date"].astype(str))
                    closes[file.name.split(".")[0].upper()] = frame["close"].set_axis(days)
            prices = pd.DataFrame(closes)
        else:
            prices = pd.read_csv(path, index_col=0, parse_dates=True)
    if not isinstance(prices, Market):
        dates = prices.index.to_numpy().astype("datetime64[D]")
        prices = Market(dates, tuple(prices.columns), np.ascontiguousarray(prices, float))
    if isinstance(section.groups, dict):
        prices = replace(prices, groups=section.groups)
    return Loaded(prices, [], [])
