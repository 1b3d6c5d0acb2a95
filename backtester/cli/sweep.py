"""The `sweep` subcommand."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtester.cli.options import ConfigFile, Db, Json, Output, Overrides
from backtester.cli.output import print_json, print_table, progress_bar, say, tell, warn
from backtester.errors import TailwalkError

if TYPE_CHECKING:
    from backtester.sweep import SweepResult

_ROWS_SHOWN = 30


def sweep(
    config: ConfigFile,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes. Default: one a core.")
    ] = None,
    rank_by: Annotated[
        str, typer.Option(metavar="METRIC", help="The metric to rank by.")
    ] = "sharpe",
    overrides: Overrides = None,
    output: Output = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Run every variant in a config's [sweep] table, rank them, and write a page."""
    from backtester.config.load import parse_overrides
    from backtester.report.page import check_page_path
    from backtester.sweep import run_sweep
    from backtester.sweep.page import sweep_page

    path = check_page_path(output or Path(f"{config.stem}-sweep.html"))
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress_bar("Variants") as progress:
            result = run_sweep(
                config,
                overrides=parse_overrides(overrides or []),
                db=db,
                workers=workers,
                scheduler=scheduler,
                rank_by=rank_by,
                progress=progress,
            )
    finally:
        signal.signal(signal.SIGTERM, previous)
    if as_json:
        print_json(
            {
                "name": result.name,
                "trials": result.trials,
                "period": result.period,
                "overfitting_probability": result.overfitting_probability,
                "seed_spread": result.seed_spread(),
                "verdicts": result.verdicts(),
                "variants": result.table.to_dicts(),
            }
        )
    else:
        _print_ranking(result)
    errors = result.table.drop_nulls("error")
    warn([f"Run {run} failed. {error}" for run, error in errors["run", "error"].rows()])
    tell(f"Page: {sweep_page(result).write(path).resolve()}")
    if errors.height == result.table.height:
        raise TailwalkError("Every variant failed.")


def _print_ranking(result: "SweepResult") -> None:
    from backtester.analysis.labels import METRICS, format_metric

    period = ", compared from {} to {}".format(*result.period) if result.period else ""
    say(f"Sweep {result.name}: {result.table.height} variants{period}", "bold")
    metrics = list(dict.fromkeys([result.rank_by, "cagr", "sharpe", "cvar_95", "turnover"]))
    keys = [key.removeprefix("strategy.") for key in result.parameters]
    rows = [
        [
            *(row[key] for key in ("rank", "run", *result.parameters)),
            *(format_metric(key, row[key]) for key in metrics),
        ]
        for row in result.table.head(_ROWS_SHOWN).to_dicts()
    ]
    headers = ["Rank", "Run", *keys, *(METRICS[key][0].split(",")[0] for key in metrics)]
    print_table(headers, rows, "rr" + "l" * len(keys))
    if result.table.height > _ROWS_SHOWN:
        say(f"And {result.table.height - _ROWS_SHOWN} more, on the page and in --json.")
    for line in result.verdicts():
        say(line)
