"""The tables that `tailwalk export` and `Result.table` offer."""

from collections.abc import Callable

import polars as pl

from backtester.analysis.stored_run import StoredRun


def positions(run: StoredRun, book: str = "portfolio") -> pl.DataFrame:
    nav = run.read("nav").select("date", equity="nav" if book == "portfolio" else "benchmark")
    value = pl.col("quantity") * pl.col("price")
    return (
        run.read("holdings")
        .filter(pl.col("book") == book, pl.col("quantity") != 0)
        .join(nav, on="date", maintain_order="left")
        .select(
            "date",
            "asset",
            "quantity",
            weight=pl.when(pl.col("equity") > 0).then(value / pl.col("equity")),
            price="price",
            value=value,
        )
    )


def decisions(run: StoredRun) -> pl.DataFrame:
    return run.read("decisions")


def targets(run: StoredRun) -> pl.DataFrame:
    return run.read("targets").filter(pl.col("stage") == "target").select("date", "asset", "weight")


def fills(run: StoredRun) -> pl.DataFrame:
    parts = "commission", "spread", "impact"
    cost = pl.sum_horizontal(*parts).alias("cost")
    return run.read("fills").select("date", "asset", "quantity", "price", cost, *parts, "kind")


def forecasts(run: StoredRun) -> pl.DataFrame:
    """Each forecast, with its outcome once it has matured."""
    joined = run.read("forecasts").join(
        run.read("outcomes"), on=["date", "kind"], how="left", maintain_order="left"
    )
    first = "date", "horizon", "level", "var", "cvar", "realised_loss"
    return joined.select(*first, pl.exclude(*first))


TABLES: dict[str, Callable[..., pl.DataFrame]] = {
    "nav": lambda run: run.read("nav"),
    "positions": positions,
    "benchmark_positions": lambda run: positions(run, "benchmark"),
    "decisions": decisions,
    "targets": targets,
    "stages": lambda run: run.read("targets").select("date", "stage", "asset", "weight"),
    "fills": fills,
    "forecasts": forecasts,
    "events": lambda run: run.read("events").drop("sequence"),
}
