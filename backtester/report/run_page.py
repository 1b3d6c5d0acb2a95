"""The report on one run."""

import os
import re
from pathlib import Path

from backtester.analysis.attribution.factor_file import read_factors
from backtester.analysis.attribution.factors import TooFewPeriods, by_factor
from backtester.report.page import Page, check_page_path
from backtester.report.sections import (
    attribution,
    decisions,
    forecasts,
    holdings,
    model,
    performance,
    provenance,
    risk,
    summary,
)
from backtester.result import Result


def write_report(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    factors: str | os.PathLike[str] | None = None,
    factor_units: str | None = None,
) -> Path:
    """Write a run's report as one HTML file, by default NAME-ID.html, and return its path.

    `factors` is a file of factor returns, which adds attribution by factor. `factor_units`,
    "percent" or "fraction", is needed only when their size leaves a doubt.
    """
    target = check_page_path(_default_name(result) if path is None else path)
    run, warnings = result.stored, result.warnings
    file = None if factors is None else read_factors(factors, factor_units)
    if file is not None:
        try:
            by_factor(run, file)
        except TooFewPeriods as error:
            file, warnings = None, [f"There is no attribution by factor: {error}", *warnings]
    dates, tests = run.nav["date"], result.table("forecast_tests")
    kind = "Paper account" if run.record.kind == "paper" else "Backtest"
    page = Page(
        result.name,
        f"{kind} from {dates[0]} to {dates[-1]} \u00b7 run\u00a0{result.id}",
        [
            summary.summary(result, tests, warnings),
            performance.growth(run),
            performance.calendar(run),
            performance.rolling(run),
            holdings.weights(run),
            risk.budgets(run),
            forecasts.forecasts(run, tests),
            risk.contributions(run),
            risk.tails(run),
            risk.stresses(run),
            decisions.decisions(run),
            decisions.views(run),
            model.fits(run),
            model.frontier(run),
            attribution.attribution(run),
            attribution.factors(run, file),
            provenance.provenance(run),
        ],
    )
    return page.write(target)


def _default_name(result: Result) -> str:
    stem = re.sub(r"\W+", "-", result.name).strip("-")[:50]
    return f"{stem or 'run'}-{result.id}.html"
