"""Run the sweeps in configs/study, and print their tables as Markdown."""

import argparse
import datetime as dt
import sys
from pathlib import Path
from typing import Any

import backtester
from backtester.sweep import run_sweep
from benchmarks.study import tables
from benchmarks.study.budgets import days_over_budget
from benchmarks.study.figures import Period

CONFIGS = Path(__file__).parents[2] / "configs" / "study"
CHOOSING = Period("to 2015", dt.date.min, dt.date(2015, 12, 31))
UNTOUCHED = Period("from 2016", dt.date(2015, 12, 31), dt.date.max)
PARTS = "models", "calibration", "ladder", "rebalancing"


def sweep(name: str, overrides: dict[str, Any], db: str) -> dict[str, backtester.Result]:
    """A config's runs by label, in the config's order."""

    def progress(done: int, total: int) -> None:
        print(f"\r{name}: {done} of {total}", end="\n" * (done == total), file=sys.stderr)

    result = run_sweep(CONFIGS / f"{name}.toml", overrides=overrides, db=db, progress=progress)
    for error in result.table["error"].drop_nulls():
        sys.exit(f"A run of {name} failed: {error}")
    return {
        " + ".join(row[key] for key in result.parameters): backtester.load(row["run"], db=db)
        for row in result.table.sort("variant").to_dicts()
    }


def study(part: str, overrides: dict[str, Any], periods: list[Period], db: str) -> list[str]:
    runs = sweep(part, overrides, db)
    if part == "models":
        return [tables.models(runs | sweep("networks", overrides, db), periods)]
    if part == "calibration":
        return [tables.calibration(runs, periods)]
    over = days_over_budget(runs)
    render = tables.ladder if part == "ladder" else tables.rebalancing
    return [render(runs, over, period) for period in periods]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default all")
    parser.add_argument("--etf", type=Path, help="a folder of ETF prices to study too")
    parser.add_argument("--choosing", action="store_true", help="stop at the end of 2015")
    parser.add_argument("--db", default="sqlite:///study.db")
    options = parser.parse_args()
    markets: dict[str, dict[str, Any]] = {"Stocks": {}}
    if options.etf:
        markets["ETFs"] = {"data": {"prices": str(options.etf.resolve())}, "backtest.start": None}
    periods = [CHOOSING] if options.choosing else [CHOOSING, UNTOUCHED]
    end = {"backtest.end": CHOOSING.end} if options.choosing else {}
    for part in options.parts or PARTS:
        for market, overrides in markets.items():
            for table in study(part, overrides | end, periods, options.db):
                print(f"**{market}, {table}\n", flush=True)


if __name__ == "__main__":
    main()
