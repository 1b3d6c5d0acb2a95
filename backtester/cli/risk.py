"""The `risk` subcommand: the tail analysis of one date."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from backtester.cli.options import ConfigFile, Json, Overrides
from backtester.cli.output import print_json, print_table, say, warn

Figures = Mapping[str, Any]


def risk(
    config: ConfigFile,
    as_of: Annotated[
        dt.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Default: the run's last day."),
    ] = None,
    holdings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Assets with a quantity, value or weight column."),
    ] = None,
    cash: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="Cash beside --holdings. Default: none.")
    ] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Analyse the tail risk of the strategy's target, or of your holdings, on one date."""
    from backtester.analysis.one_date import analyse_date
    from backtester.config.load import load_config, parse_overrides
    from backtester.engine.journal import as_json as json_values

    analysis = analyse_date(
        load_config(config, parse_overrides(overrides or [])),
        as_of.date() if as_of else None,
        str(holdings) if holdings else None,
        cash,
    )
    warn(analysis["warnings"])
    if as_json:
        print_json(json_values(analysis))
        return
    _print_summary(analysis)
    _print_shares("Asset", analysis["assets"])
    _print_shares("Group", analysis["groups"])
    _print_stresses(analysis["stress"])
    _print_bounds(analysis["bounds"])
    _print_model_risk(analysis)
    _print_next_period(analysis["next_period"])


def _percent(value: float | None) -> str:
    if value is None:
        return "-"
    return "infinite" if math.isinf(value) else f"{value:z.2%}"


def _section(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], notes: Iterable[str] = ()
) -> None:
    say()
    say(title, "bold")
    print_table(headers, rows)
    for note in dict.fromkeys(notes):
        say(note, "dim")


def _print_summary(analysis: Figures) -> None:
    cvar, nav = analysis["cvar"], analysis["nav"]
    book = "The strategy's target" if analysis["book"] == "target" else "Your holdings"
    say(f"{book} on {analysis['date']}", "bold")
    say(
        f"NAV {nav:,.0f}, of which {analysis['cash']:z.1%} is cash. The model has "
        f"{analysis['observations']:,} periods of history and {analysis['scenarios']:,} scenarios."
    )
    if (ratio := analysis["diversification_ratio"]) is not None:
        say(f"Diversification ratio {ratio:.2f}.")
    index = analysis["tail_index"]
    rows = {
        "VaR, model": analysis["var"],
        "CVaR, model": cvar["model"],
        "CVaR, historical": cvar["historical"],
        "CVaR, Gaussian": cvar["gaussian"],
        "CVaR, Hill" + ("" if index is None else f" (tail index {index:.2f})"): cvar["hill"],
        f"CVaR, worst case (budget {analysis['budget']:g})": cvar["worst_case"],
        "CVaR of the benchmark, model": analysis["benchmark_cvar"],
    }
    horizon = analysis["horizon"]
    _section(
        f"Loss over {horizon} period{'s' * (horizon > 1)} at level {analysis['level']:g}",
        ["Measure", "Of NAV", "Amount"],
        [
            (name, _percent(loss), "-" if loss is None else f"{loss * nav:z,.0f}")
            for name, loss in rows.items()
        ],
        analysis["notes"],
    )


def _print_shares(part: str, shares: Sequence[Figures]) -> None:
    if not shares:
        return
    is_sampled = any(share["shapley_error"] for share in shares)
    figures = ["weight", "standalone", "contribution", "shapley", *["shapley_error"] * is_sampled]
    _section(
        f"CVaR by {part.lower()}",
        [part, "Weight", "Alone", "Contribution", "Shapley", *["Std. error"] * is_sampled],
        [(share["name"], *(_percent(share[figure]) for figure in figures)) for share in shares],
        ["The groups overlap, so they have no Shapley values."] * (shares[0]["shapley"] is None),
    )


def _print_stresses(stresses: Figures) -> None:
    if not stresses:
        return
    rows, notes = [], []
    for name, stress in stresses.items():
        figures = [None] * 5
        if own := stress.get("portfolio"):
            other = stress["benchmark"]
            figures = [own["pnl"], own["before"]["cvar"], own["after"]["cvar"]]
            figures += [other["pnl"], other["after"]["cvar"]]
        rows.append((name, *map(_percent, figures)))
        notes += [f"{name}: {note}" for note in stress["notes"]]
    _section(
        f"Stress tests, at level {next(iter(stresses.values()))['level']:g}",
        ["Stress", "P&L", "CVaR before", "CVaR after", "Benchmark P&L", "Its CVaR after"],
        rows,
        notes,
    )


def _print_bounds(bounds: Sequence[Figures]) -> None:
    def span(ends: Sequence[float] | None) -> str:
        return " to ".join(map(_percent, ends)) if ends else "-"

    _section(
        "The range of any distribution with the scenarios' moments",
        ["Known", "VaR", "CVaR"],
        [(row["known"], span(row.get("var")), span(row.get("cvar"))) for row in bounds],
        [row["note"] for row in bounds if "note" in row],
    )


def _print_model_risk(analysis: Figures) -> None:
    curve, covering = analysis["model_risk"]["curve"], analysis["model_risk"]["covering_budget"]
    notes = [f"At {row['budget']:g}: {row['warning']}" for row in curve if row["warning"]][:1]
    if covering == 0:
        notes.append("The model's CVaR covers the historical one with no budget.")
    elif covering == math.inf:
        notes.append("No budget covers the historical CVaR: it is beyond every scenario.")
    elif covering is not None:
        notes.append(f"A budget of {covering:.2g} covers the historical CVaR.")
    figures = "best_cvar", "worst_cvar", "worst_mean", "worst_volatility"
    alpha = analysis["alpha"]
    _section(
        f"Model risk, by {'relative entropy' if alpha == 1 else f'alpha-divergence ({alpha:g})'}",
        ["Budget", "Best CVaR", "Worst CVaR", "Worst mean return", "Worst volatility"],
        [(f"{row['budget']:g}", *(_percent(row[name]) for name in figures)) for row in curve],
        notes,
    )


def _print_next_period(tails: Figures) -> None:
    named = [("Book", tails["book"])]
    named += [(row["name"] + " (short)" * (row["side"] == "short"), row) for row in tails["assets"]]
    figures = "empirical", "gaussian", "fitted", "hill", "upper_bound", "risk_gap"
    rows, notes = [], dict[str, list[str]]()
    for name, row in named:
        index = "-" if row.get("tail_index") is None else f"{row['tail_index']:.2f}"
        index += "*" if row.get("fragile") else " "
        rows.append((name, *(_percent(row.get(figure)) for figure in figures), index))
        for note in row["notes"]:
            notes.setdefault(note, []).append(name)
        if row.get("fragile"):
            notes.setdefault("* Fragile: a positive gap, and no finite variance.", [])
    _section(
        "CVaR over one period, from history rescaled to today's volatility",
        ["", "Empirical", "Gaussian", "Model", "Hill", "Bound", "Gap", "Tail index"],
        rows,
        [f"{', '.join(names)}: {note}" if names else note for note, names in notes.items()],
    )
