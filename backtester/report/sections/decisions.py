"""Each rebalancing decision, and the views behind them."""

import re

import polars as pl

from backtester.analysis import diagnostics
from backtester.analysis.stored_run import StoredRun
from backtester.analysis.tables import build_table
from backtester.report import charts
from backtester.report.page import Chart, Section, Table
from backtester.report.sections.wording import horizon_name, latest, sampled
from backtester.report.tables import Columns, number, table

# What the log may add to the page, and a generous size for a row without its texts.
_LOG_BYTES, _ROW_BYTES = 1_100_000, 160
_MOST_VIEWS = 40
_NOT_A_SHARE = re.compile(r"\b(skew|kurt|corr)\w*\(")


def decisions(run: StoredRun) -> Section:
    frame = build_table(run, "decisions")
    return Section("Rebalancing decisions", [_p_values(frame), _log(frame)])


def views(run: StoredRun) -> Section:
    frame = diagnostics.views(run)
    if frame.is_empty():
        return Section("Views", [])
    last, figures = latest(frame), ("prior", "requested", "achieved")
    specs = [",.3f" if _NOT_A_SHARE.search(name or "") else ",.2%" for name in last["statistic"]]
    last = last.with_columns(
        pl.Series(
            key,
            [None if x is None else number(x, s) for x, s in zip(last[key], specs, strict=True)],
            pl.String,
        )
        for key in figures
    )
    columns: Columns = {
        "view": ("View", "prose"),
        **{key: (key.title(), "s") for key in figures},
        "confidence": ("Confidence", ".0%"),
        "skipped": ("Why it was skipped", "prose"),
    }
    note = f"Returns and risks are over {horizon_name(run)}."
    if last.height > _MOST_VIEWS:
        note += f" The first {_MOST_VIEWS} of {last.height:,}."
    return Section(
        "Views",
        [
            table(f"In force on {last['date'][0]}", last.head(_MOST_VIEWS), columns, note),
            _effective_scenarios(diagnostics.decision_details(run)),
        ],
    )


def _p_values(frame: pl.DataFrame) -> Chart | None:
    tested = frame.drop_nulls("p_value")
    if tested.is_empty():
        return None
    symbols = {"upper": "triangle-down", "lower": "triangle-up"}
    tested = tested.with_columns(
        symbol=pl.col("p_value_bound").replace_strict(symbols, default="circle")
    )
    traces = [
        charts.points(name, each["date"], each["p_value"], color, symbol=each["symbol"].to_list())
        | {"showlegend": True}
        for action, name, color in (
            ("trade", "Traded", charts.PORTFOLIO),
            ("hold", "Held", charts.AMBER),
        )
        if (each := tested.filter(pl.col("action") == action)).height
    ]
    if tested["threshold"].count():
        drawn = sampled(tested)
        style = {"width": 1, "dash": "dash"}
        traces.append(
            charts.line("Threshold", drawn["date"], drawn["threshold"], charts.ALERT, **style)
        )
    figure = charts.over_time(traces, ".3f", 260, range=[-0.05, 1.05])
    figure["layout"]["hovermode"] = "closest"
    note = (
        "A low p-value means that the book is further from its target than estimation noise "
        "explains. A breached limit forces a trade whatever the p-value."
    )
    if (tested["symbol"] != "circle").any():
        note += (
            " A triangle is only a bound: the test stopped once its verdict was certain, and the "
            "p-value lies the way that it points."
        )
    return Chart("The rebalancing test", figure, note)


def _log(frame: pl.DataFrame) -> Table | None:
    texts = pl.concat_str("reason", "fallback", "solver_status", ignore_nulls=True)
    # Escaping may turn one character into five.
    size = texts.str.len_bytes() + 4 * texts.str.count_matches("[<>&'\"]") + _ROW_BYTES
    shown = frame.reverse().filter(size.clip(upper_bound=3000).cum_sum() <= _LOG_BYTES)
    signs = {"upper": "\u2264 ", "lower": "\u2265 "}
    p_values = [
        None if value is None else f"{signs.get(bound, '')}{value:.2f}"
        for value, bound in shown["p_value", "p_value_bound"].rows()
    ]
    columns: Columns = {
        "date": ("Date", "name"),
        "action": ("Action", "name"),
        "p_value": ("p-value", "s"),
        "reason": ("Reason", "prose"),
        "fallback": ("Fallback", "name"),
        "solver_status": ("Solver", "name"),
    }
    note = "Latest first."
    if shown.height < frame.height:
        note = f"The latest {shown.height:,} of {frame.height:,}; `tailwalk export` gives them all."
    shown = shown.with_columns(p_value=pl.Series(p_values, dtype=pl.String))
    return table("Every decision", shown, columns, note)


def _effective_scenarios(details: pl.DataFrame) -> Chart | None:
    frame = sampled(details.drop_nulls("effective_scenarios"))
    if frame.is_empty():
        return None
    traces = [
        charts.line(name, frame["date"], frame[column], color)
        for name, column, color in (
            ("After the views", "effective_scenarios", charts.PORTFOLIO),
            ("Before", "prior_effective_scenarios", charts.BENCHMARK),
        )
    ]
    note = "Strong views leave fewer scenarios to carry the weight, and so noisier tail estimates."
    figure = charts.over_time(traces, ",.0f", 240, rangemode="tozero")
    return Chart("Effective scenarios", figure, note)
