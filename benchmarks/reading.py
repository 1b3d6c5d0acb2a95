"""Time and memory of reading prices, at the size of a stock index and at ten times that.

    python benchmarks/reading.py

Time and memory should grow no faster than the number of prices.
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measure import measure, run_chosen, show

from backtester.config.data import DataSection
from backtester.data import load_market

INDEX_ASSETS = 640
INDEX_DAYS = 1000
WIDE_DAYS = 2520
LAYOUTS = ("folder", "long", "wide")


def write(layout: str, assets: int, path: Path) -> None:
    rng = np.random.default_rng(0)
    dates = np.busday_offset("2010-01-04", np.arange(WIDE_DAYS if layout == "wide" else INDEX_DAYS))
    closes = {
        f"S{asset}": 50 * np.exp(rng.normal(0, 0.01, len(dates)).cumsum())
        for asset in range(assets)
    }
    if layout == "wide":
        pl.DataFrame({"date": dates, **closes}).write_csv(path / "all.csv", float_precision=4)
        return
    for number, (ticker, close) in enumerate(closes.items()):
        ranges = {"open": close * 1.001, "high": close * 1.01, "low": close * 0.99}
        volume = rng.integers(10**5, 10**7, len(dates))
        frame = pl.DataFrame({"date": dates, **ranges, "close": close, "volume": volume})
        if layout == "folder":
            frame.write_csv(path / f"{ticker}.csv", float_precision=10)
            continue
        with (path / "all.csv").open("ab") as file:
            frame = frame.with_columns(ticker=pl.lit(ticker))
            frame.write_csv(file, include_header=number == 0, float_precision=10)


def reader(path: Path):
    return lambda: len(load_market(DataSection(prices=path)).market.assets)


def reading() -> None:
    """Reading prices: a folder or a long file of 1,000 days, or a wide file of 2,520"""
    for layout in LAYOUTS:
        for assets in (INDEX_ASSETS, 10 * INDEX_ASSETS):
            with tempfile.TemporaryDirectory() as folder:
                write(layout, assets, Path(folder))
                size = sum(file.stat().st_size for file in Path(folder).iterdir()) / 1e6
                read = measure(reader, Path(folder))
            show(f"{layout}, {assets:,} assets, {size:.0f} MB", read.seconds, read.megabytes)


if __name__ == "__main__":
    run_chosen(reading)
