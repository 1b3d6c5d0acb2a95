"""Run as a script at a release, this writes the database that later releases must open."""

import contextlib
import lzma
import sqlite3
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import backtester
from backtester import paper, runner
from backtester.sample import synthetic_market

LAST_DAY = "2010-12-31"
PAUSED = "2010-10-15"


def config(name, **keys):
    """The whole pipeline on four simulated assets."""
    return {
        "name": name,
        "data": {
            "dataset": "synthetic",
            "assets": ["US_EQUITY", "EM_EQUITY", "BONDS", "GOLD"],
            "groups": {"shares": ["US_EQUITY", "EM_EQUITY"], "other": ["BONDS", "GOLD"]},
        },
        "backtest": {"start": "2010-07-01", "end": LAST_DAY, "lot": 1, "cash_rate": 0.01},
        "costs": {"commission_bps": 1, "spread_bps": 4},
        "strategy": {
            "window": 120,
            "scenarios": 500,
            "model": {"distribution": "t"},
            "views": ["mean(US_EQUITY) >= 5%/yr"],
            "stresses": [{"name": "crash", "shocks": {"US_EQUITY": -0.2}}],
            "limits": [{"max_vs_benchmark": 1.0}, {"measure": "tracking_cvar", "max": 0.03}],
            "stacking": {"resamples": 10},
            "rebalance_test": {"resamples": 10},
        },
    } | keys


def write(path):
    prices = synthetic_market().until(LAST_DAY)
    backtester.run(config("whole"), prices=prices, db=path)

    def interrupt(done, total):
        if done == 80:
            raise KeyboardInterrupt

    runner._BATCH_DAYS = 25
    with contextlib.suppress(KeyboardInterrupt):
        backtester.run(config("interrupted"), prices=prices, db=path, progress=interrupt)
    paper.step(config("account"), as_of=PAUSED, prices=prices, db=path)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        live, copy = Path(folder, "live.db"), Path(folder, "copy.db")
        write(live)
        sqlite3.connect(live).execute("VACUUM INTO ?", [str(copy)])
        with Path(__file__).with_name(f"{version('tailwalk')}.db.xz").open("xb") as file:
            file.write(lzma.compress(copy.read_bytes()))
