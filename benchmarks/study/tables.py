"""The study's tables, as Markdown that begins with the end of a bold title."""

from collections.abc import Mapping, Sequence

import polars as pl

import backtester
from backtester.analysis.labels import format_metric
from benchmarks.study import figures
from benchmarks.study.figures import Period

Runs = Mapping[str, backtester.Result]
DEFAULT_MODEL = "historical + ewma"


def markdown(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (headers, *rows)]
    return "\n".join([f"{title}**", "", lines[0], "|---" * len(headers) + "|", *lines[1:]])


def models(runs: Runs, periods: Sequence[Period]) -> str:
    """Best first in the first period."""
    headers, rows, order = ["model"], {label: [label] for label in runs}, {}
    for period in periods:
        headers += [f"FZ0 less the default's, {period.name}", "breaches", "realised / forecast"]
        scored = {label: figures.scored(run, period, "daily", 0.975) for label, run in runs.items()}
        default = figures.fz0(scored[DEFAULT_MODEL])
        for label, forecasts in scored.items():
            gaps = figures.fz0(forecasts) - default
            order.setdefault(label, gaps.mean())
            rows[label] += [
                figures.mean_with_interval(gaps, "+.3f") if gaps.any() else "0",
                figures.breach_rate(forecasts),
                figures.calibration(*forecasts["realised_loss", "cvar"], 0.975, intervals=False),
            ]
    return markdown("one day at 97.5%", headers, [rows[k] for k in sorted(rows, key=order.get)])


def calibration(runs: Runs, periods: Sequence[Period]) -> str:
    headers, rows = ["model"], [[label] for label in runs]
    for period in periods:
        headers += [f"one day, {period.name}", "21 days"]
        for row, run in zip(rows, runs.values(), strict=True):
            for kind in ("daily", "decision"):
                forecasts = figures.scored(run, period, kind, 0.95)
                row.append(figures.calibration(*forecasts["realised_loss", "cvar"], 0.95))
    return markdown("realised / forecast CVaR at 95%", headers, rows)


def ladder(runs: Runs, over: Mapping[str, pl.DataFrame], period: Period) -> str:
    rows, before = [], None
    for label, run in runs.items():
        metrics = figures.metrics(run, period)
        daily, monthly = (figures.scored(run, period, kind, 0.95) for kind in ("daily", "decision"))
        rows.append(
            [
                label,
                *(
                    format_metric(k, metrics[k])
                    for k in ("cagr", "cvar_95", "max_drawdown", "turnover")
                ),
                figures.sharpe_gap(run, before, period) if before else "",
                figures.calibration(*daily["realised_loss", "cvar"], 0.95),
                figures.calibration(*monthly["realised_loss", "cvar"], 0.95),
                _against_budgets(run, monthly) if label in over else "",
                f"{period.rows(over[label])['over'].mean():.0%}" if label in over else "",
            ]
        )
        before = run
    headers = [
        *("stage", "CAGR", "daily CVaR", "drawdown", "turnover", "Sharpe less the row above"),
        *("realised / forecast, one day", "21 days", "realised / budget", "days over"),
    ]
    return markdown(period.name, headers, rows)


def rebalancing(runs: Runs, over: Mapping[str, pl.DataFrame], period: Period) -> str:
    rows, always = [], next(iter(runs.values()))
    full = figures.metrics(always, period)["turnover"]
    for label, run in runs.items():
        metrics = figures.metrics(run, period)
        rows.append(
            [
                label,
                format_metric("turnover", metrics["turnover"]),
                f"{metrics['turnover'] / full:.2f}",
                figures.mean_with_interval(period.rows(over[label])["over"].to_numpy(), ".1%"),
                *(format_metric(key, metrics[key]) for key in ("cagr", "cvar_95")),
                "" if run is always else figures.sharpe_gap(run, always, period),
            ]
        )
    headers = "rule", "turnover", "of monthly", "days over", "CAGR", "daily CVaR"
    return markdown(period.name, [*headers, "Sharpe less monthly"], rows)


def _against_budgets(run: backtester.Result, monthly: pl.DataFrame) -> str:
    """Realised CVaR, and then tracking CVaR, over what the limits allowed."""
    bounds = run.table("limits").pivot("measure", index="date", values="bound")
    both = monthly.join(bounds, on="date", suffix="_bound")
    active = both["realised_loss"] - both["benchmark_loss"]
    return ", ".join(
        figures.calibration(losses, both[bound], 0.95, intervals=False)
        for losses, bound in (
            (both["realised_loss"], "cvar_bound"),
            (active, "tracking_cvar_bound"),
        )
    )
