"""Several runs side by side."""

from collections.abc import Sequence

import polars as pl

from backtester.analysis.forecasts import compare_forecasts
from backtester.analysis.metrics import run_metrics
from backtester.analysis.stored_run import StoredRun
from backtester.analysis.tables import forecasts


def label_of(run: StoredRun) -> str:
    """Names repeat, so the id goes with it."""
    return f"{run.record.id}: {run.record.name}"


def compare_metrics(runs: Sequence[StoredRun]) -> pl.DataFrame:
    """One row for each run, with its metrics over its own dates."""
    figures = [run_metrics(run.nav, run.periods_per_year) for run in runs]
    identity = {
        "run": [run.record.id for run in runs],
        "name": [run.record.name for run in runs],
        "start": [run.nav["date"][0] for run in runs],
        "end": [run.nav["date"][-1] for run in runs],
    }
    return pl.DataFrame(identity).hstack(
        pl.DataFrame(figures, dict.fromkeys(figures[0], pl.Float64))
    )


def compare_with_first(runs: Sequence[StoredRun]) -> pl.DataFrame:
    """Diebold-Mariano tests of the first run's forecasts against each other `run`'s."""
    first, *others = runs
    tests = [
        compare_forecasts(
            forecasts(first),
            forecasts(other),
            names=(f"run {first.record.id}", f"run {other.record.id}"),
            dates=first.nav["date"],
        ).select(pl.lit(other.record.id, pl.Int64).alias("run"), pl.all())
        for other in others
    ]
    return pl.concat(tests) if tests else pl.DataFrame()


def comparison_warnings(runs: Sequence[StoredRun]) -> list[str]:
    notes = []
    if len({(run.nav["date"][0], run.nav["date"][-1]) for run in runs}) > 1:
        notes.append("The runs cover different dates, and each one's figures are over its own.")
    elif any(
        (run.nav["benchmark_return"] - runs[0].nav["benchmark_return"]).abs().gt(1e-9).any()
        for run in runs
        if run.nav.height == runs[0].nav.height
    ):
        notes.append("The runs' benchmarks differ, and each one is measured against its own.")
    rates = {str(run.record.config["backtest"]["cash_rate"]) for run in runs}
    if len(rates) > 1:
        notes.append("The runs' cash rates differ, so their Sharpe ratios are not comparable.")
    owners: dict[str, list[str]] = {}
    for run in runs:
        for warning in run.warnings():
            owners.setdefault(warning, []).append(str(run.record.id))
    return notes + [
        f"Run{'s' * (len(ids) > 1)} {', '.join(ids)}: {warning}" for warning, ids in owners.items()
    ]
