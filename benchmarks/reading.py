"""Time and memory of reading prices, at the size of a stock index and at ten times that.

    python benchmarks/reading.py [ASSETS]

Each case is read in a fresh process. Time is CPU time; memory is the peak above what the imports
take. Both should grow no faster than the number of prices.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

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


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(path: Path) -> tuple[float, float]:
    memory, start = peak_megabytes(), time.process_time()
    load_market(DataSection(prices=path))
    return time.process_time() - start, peak_megabytes() - memory


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    base = int(sys.argv[1]) if sys.argv[1:] else INDEX_ASSETS
    print("| layout | assets | MB on disk | CPU seconds | peak MB |\n|---|---|---|---|---|")
    for layout in LAYOUTS:
        for assets in (base, 10 * base):
            with tempfile.TemporaryDirectory() as folder:
                in_fresh_process(write, layout, assets, Path(folder))
                size = sum(file.stat().st_size for file in Path(folder).iterdir()) / 1e6
                seconds, memory = in_fresh_process(measure, Path(folder))
            print(
                f"| {layout} | {assets} | {size:.0f} | {seconds:.2f} | {memory:.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
