"""A sweep's result as one HTML page."""

import polars as pl

from backtester.analysis.labels import METRICS
from backtester.report import charts
from backtester.report.page import Block, Cell, Chart, Page, Section, Text, Warnings
from backtester.report.tables import Format, counted, number, table
from backtester.sweep.ranking import CONFIDENCE, SweepResult

_MOST_ROWS = 500
_MOST_BARS = 20


def sweep_page(result: SweepResult) -> Page:
    period = "{} to {}".format(*result.period) if result.period else "each run on its own days"
    failed = result.table.filter(pl.col("status") != "finished")
    faults = [
        f"Run {run} ({status}). {error or ''}"
        for run, status, error in failed["run", "status", "error"].head(20).rows()
    ]
    opening: list[Block | None] = [Text(line, "lead") for line in result.verdicts()]
    return Page(
        f"Sweep: {result.name}",
        f"{counted(result.table.height, 'variant')}, {period}",
        [
            Section("Summary", [*opening, Warnings(faults) if faults else None]),
            Section("Ranking", [_ranking(result), _risk_and_return(result)]),
            Section("Luck or skill", [_tests(result)]),
            Section("By parameter", _by_parameter(result)),
            Section("Seed alone", [_seed_spread(result)]),
        ],
    )


def _metric_columns(*keys: str) -> dict[str, tuple[str, Format]]:
    return {key: METRICS[key] for key in keys}


def _ranking(result: SweepResult) -> Block | None:
    columns: dict[str, tuple[str, Format]] = {"rank": ("Rank", "d"), "run": ("Run", "d")}
    columns |= {key: (key.removeprefix("strategy."), "name") for key in result.parameters}
    columns |= _metric_columns(
        result.rank_by, "cagr", "sharpe", "max_drawdown", "cvar_95", "turnover"
    )
    note = f"The best {_MOST_ROWS} are shown." if result.table.height > _MOST_ROWS else ""
    title = f"Ranked by {METRICS[result.rank_by][0]}"
    return table(title, result.table.head(_MOST_ROWS), columns, note)


def _risk_and_return(result: SweepResult) -> Block | None:
    runs = result.table.drop_nulls(["cvar_95", "cagr"])
    if runs.is_empty():
        return None
    top = runs.head(1)
    traces = [
        charts.points("Variants", runs["cvar_95"], runs["cagr"], charts.PORTFOLIO),
        charts.points("Top variant", top["cvar_95"], top["cagr"], charts.AMBER, size=11),
    ]
    figure = charts.scatter(traces, (METRICS["cvar_95"][0], ".2%"), ("CAGR", ".1%"))
    return Chart("Return against tail risk", figure)


def _tests(result: SweepResult) -> Block | None:
    def confidence(value: float) -> Cell:
        return Cell(number(value, ".2f"), "pass" if value >= CONFIDENCE else "")

    def span(style: str) -> Format:
        return lambda v: Cell("{} ({} to {})".format(*(number(x, style) for x in v)))

    rows = result.table.drop_nulls("sharpe_gap").head(_MOST_ROWS)
    gaps = {
        key: pl.concat_list(key, f"{key}_low", f"{key}_high") for key in ("sharpe_gap", "cvar_gap")
    }
    return table(
        "Significance",
        rows.with_columns(**gaps),
        {
            "rank": ("Rank", "d"),
            "probabilistic_sharpe": ("Probabilistic Sharpe", confidence),
            "deflated_sharpe": ("Deflated Sharpe", confidence),
            "deflated_information_ratio": ("Deflated information ratio", confidence),
            "sharpe_gap": ("Sharpe less benchmark's", span("+.2f")),
            "cvar_gap": ("CVaR 95% less benchmark's", span("+.2%")),
        },
        f"The first three are confidences from 0 to 1; the deflated ones count {result.trials} "
        "trials. Brackets hold 95% block-bootstrap intervals, which do not allow for selection.",
    )


def _by_parameter(result: SweepResult) -> list[Block | None]:
    label, style = METRICS[result.rank_by]
    blocks: list[Block | None] = []
    for (key,), rows in result.by_parameter().group_by("parameter", maintain_order=True):
        columns: dict[str, tuple[str, Format]] = {
            "value": ("Value", "name"),
            "variants": ("Variants", "d"),
            "mean": (label, style),
            "min": ("Least", style),
            "max": ("Most", style),
        }
        columns |= _metric_columns(*(name for name in rows.columns if name in METRICS))
        blocks.append(table(str(key), rows.head(_MOST_ROWS), columns, "Means over the other keys."))
        if 1 < rows.height <= _MOST_BARS and rows["mean"].count():
            figure = charts.bars(
                rows["value"].to_list(), {label: rows["mean"]}, style, [charts.PORTFOLIO]
            )
            blocks.append(Chart(f"{label} by {key}", figure))
    return blocks


def _seed_spread(result: SweepResult) -> Block | None:
    if not (spread := result.seed_spread()):
        return None
    rows = [(METRICS[key][0], number(value, METRICS[key][1])) for key, value in spread.items()]
    return table(
        "Spread among variants that differ only in their seed",
        pl.DataFrame(rows, ["metric", "spread"], orient="row"),
        {"metric": ("Metric", "name"), "spread": ("Standard deviation", Cell)},
        "A difference between variants of less than twice this is simulation noise.",
        half=True,
    )
