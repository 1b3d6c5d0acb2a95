"""Budget use, risk contributions, the tail comparison and stresses."""

import polars as pl

from backtester.analysis import diagnostics
from backtester.analysis.stored_run import StoredRun
from backtester.report import charts
from backtester.report.charts import ALERT, AMBER, PORTFOLIO
from backtester.report.page import Block, Chart, Section, Table, Text
from backtester.report.sections.wording import horizon_name, latest, level_name, sampled
from backtester.report.tables import Columns, counted, largest, shorten, table

FAR_OVER = 1.1
"""Budget use above this counts as a serious breach."""

_MOST_CHARTS = 8
_MOST_ROWS = 40
_METHODS = {
    "model": "The model",
    "historical": "Historical",
    "gaussian": "Gaussian",
    "hill": "Hill (power-law tail)",
    "moment_bound": "Moment bound",
    "worst_case": "Worst case of model risk",
}


def budget_use(run: StoredRun) -> pl.DataFrame:
    """The `limits` table. The cash that a run opens with is no book, and breaches nothing."""
    limits = diagnostics.limits(run)
    if run.record.config["backtest"]["holdings"]:
        return limits
    return limits.with_columns(pl.when(pl.col("date") > run.nav["date"][0]).then("held_use"))


def budgets(run: StoredRun) -> Section:
    limits = budget_use(run)
    blocks: list[Block | None] = []
    if not limits.is_empty():
        each = limits.partition_by("name")[:_MOST_CHARTS]
        blocks = [
            Text(
                f"Forecast risk over {horizon_name(run)} as a share of its limit, on each "
                "rebalance date: for the book as it arrived, and as the decision left it."
            ),
            *(_use_chart(limit, half=len(each) > 1) for limit in each),
            _limit_summary(limits),
        ]
    return Section("Budget use", [*blocks, _constraint_summary(diagnostics.constraints(run))])


def contributions(run: StoredRun) -> Section:
    tables = {
        "asset": latest(diagnostics.risk_contributions(run)),
        "group": latest(diagnostics.group_risk_contributions(run)),
    }
    tables = {key: parts for key, parts in tables.items() if (parts["contribution"] != 0).any()}
    blocks = []
    for key, parts in tables.items():
        ranked = parts.filter(pl.col("contribution") != 0).sort("contribution", descending=True)
        shown = largest(ranked, key, pl.col("contribution"), 15)
        figure = charts.bars(
            shown[key].to_list(), {"Contribution": shown["contribution"]}, ".2%", [PORTFOLIO]
        )
        note = (
            f"Parts of the {level_name(parts['level'][0])} over {horizon_name(run)} of the book "
            f"chosen on {parts['date'][0]}. A negative part is a hedge."
        )
        blocks.append(Chart(f"By {key}", figure, note, half=len(tables) > 1))
    return Section("Risk contributions", blocks)


def tails(run: StoredRun) -> Section:
    frame = diagnostics.tails(run).drop_nulls("model")
    if frame.is_empty():
        return Section("Tail and model risk", [])
    last, drawn = frame.row(-1, named=True), sampled(frame)
    methods = {key: name for key, name in _METHODS.items() if last[key] is not None}
    now = charts.bars(
        list(methods.values()), {"CVaR": [last[key] for key in methods]}, ".2%", [PORTFOLIO]
    )
    base = pl.when(pl.col("model") > 0).then(pl.col("model"))
    ratios = [
        charts.line(name, drawn["date"], drawn.select(pl.col(key) / base)[key], color, width=1.2)
        for (key, name), color in zip(_METHODS.items(), charts.PALETTE, strict=False)
        if key != "model" and drawn[key].count()
    ]
    text = (
        f"The book's {level_name(last['level'])} over {horizon_name(run)}, by methods that assume "
        "different things. Where they lie far above the model, its figure may be too low."
    )
    if fragile := frame["fragile"].sum():
        text += (
            f" On {fragile:,} of {counted(frame.height, 'date')} the power-law estimate was above "
            "what the scenarios' moments allow, a sign of a fragile tail."
        )
    now["layout"]["height"] = 40 + 34 * len(methods)
    history = Chart("As a multiple of the model's", charts.over_time(ratios, ".2f"), half=True)
    return Section(
        "Tail and model risk",
        [
            Text(text),
            Chart(f"On {last['date']}", now, shorten(last["notes"] or "", 600), half=True),
            history if ratios and frame.height > 1 else None,
        ],
    )


def stresses(run: StoredRun) -> Section:
    frame = diagnostics.stresses(run)
    if frame.is_empty():
        return Section("Stresses", [])
    last = latest(frame).head(_MOST_ROWS)
    columns: Columns = {
        "stress": ("Stress", "name"),
        "kind": ("Kind", "name"),
        "pnl": ("P&L", "+.2%"),
        "benchmark_pnl": ("Benchmark P&L", "+.2%"),
        "cvar_before": ("CVaR before", ".2%"),
        "cvar": ("CVaR under stress", ".2%"),
        "benchmark_cvar": ("Benchmark under stress", ".2%"),
        "notes": ("Notes", "prose"),
    }
    note = (
        "P&L is the immediate effect of a shock or replay, and otherwise the change in expected "
        f"return. {level_name(last['level'][0])} is over {horizon_name(run)}."
    )
    applied = frame.drop_nulls("pnl").partition_by("stress")[:_MOST_CHARTS]
    traces = [
        charts.line(each["stress"][0], each["date"], each["pnl"], charts.colour(index))
        | {"showlegend": True}
        for index, each in enumerate(map(sampled, applied))
        if each.height > 1
    ]
    history = Chart("The book's P&L under each stress", charts.over_time(traces, ".2%"))
    return Section(
        "Stresses",
        [table(f"On {last['date'][0]}", last, columns, note), history if traces else None],
    )


def _use_chart(limit: pl.DataFrame, half: bool) -> Chart | None:
    if not limit["after_use"].count():
        return None
    name, limit = limit["name"][0], sampled(limit)
    dates = limit["date"]
    traces = [
        charts.points("On arrival", dates, limit["held_use"], AMBER, size=4),
        charts.line("After the decision", dates, limit["after_use"], PORTFOLIO, width=1.2),
        charts.line("Limit", dates[[0, -1]], [1, 1], ALERT, width=1, dash="dash")
        | {"mode": "lines", "hoverinfo": "skip"},
    ]
    figure = charts.over_time(traces, ".0%", 280)
    return Chart(shorten(name, 80), figure, half=half)


def _limit_summary(limits: pl.DataFrame) -> Table | None:
    summary = limits.group_by("name", maintain_order=True).agg(
        pl.col("bound", "after").last(),
        pl.col("binding", "after_use").mean(),
        highest=pl.col("held_use").max(),
        over=(pl.col("held_use") > FAR_OVER).mean(),
    )
    columns: Columns = {
        "name": ("Risk limit", "name"),
        "bound": ("Latest limit", ".2%"),
        "after": ("Latest risk", ".2%"),
        "after_use": ("Average use after decisions", ".0%"),
        "highest": ("Highest use on arrival", ",.0%"),
        "over": (f"Dates over {FAR_OVER:.0%} on arrival", ".0%"),
        "binding": ("Dates binding", ".0%"),
    }
    return table("", summary.head(_MOST_ROWS), columns)


def _constraint_summary(constraints: pl.DataFrame) -> Table | None:
    summary = constraints.drop_nulls("value").group_by("name", maintain_order=True)
    frame = summary.agg(pl.col("value", "bound").last(), pl.col("binding").mean())
    columns: Columns = {
        "name": ("Constraint", "name"),
        "bound": ("Latest limit", ",.3f"),
        "value": ("Latest optimum", ",.3f"),
        "binding": ("Dates binding", ".0%"),
    }
    ranked = frame.sort("binding", descending=True, nulls_last=True, maintain_order=True)
    note = f"The {_MOST_ROWS} that bind most often." if frame.height > _MOST_ROWS else ""
    return table("Other constraints", ranked.head(_MOST_ROWS), columns, note)
