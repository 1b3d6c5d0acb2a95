from dataclasses import replace

import numpy as np
import pytest

from backtester import run
from backtester.report import write_report
from tests.backtester.report.pages import AWKWARD
from tests.runs import random_market


@pytest.fixture(scope="session")
def full_run(tmp_path_factory):
    """Every stage of the process, with an awkward name wherever a user can put one."""
    script, markup, formula, template = AWKWARD
    market = replace(
        random_market(2, days=330),
        assets=AWKWARD,
        groups={script: (script, markup), formula: (formula,)},
    )
    keys = {
        "kind": "mean_cvar",
        "window": 150,
        "horizon": 5,
        "scenarios": 400,
        "bounds": [0.0, 0.6],
        "views": ["mean(benchmark) == 8%/yr"],
        "model": {"distribution": "t", "volatility": "ewma"},
        "limits": [
            {"measure": "cvar", "max_vs_benchmark": 1.05, "name": script},
            {"measure": "tracking_cvar", "max": 0.015},
        ],
        "stresses": [
            {"name": script, "shocks": {markup: -0.2}},
            {"name": template, "replay": ["2030-01-02", "2030-02-01"]},
        ],
        "stacking": {"resamples": 6, "folds": 2},
        "rebalance_test": {"resamples": 10, "threshold": 0.5},
    }
    config = {"name": script, "strategy": keys, "costs": {"spread_bps": 5}}
    return run(config, prices=market, db=tmp_path_factory.mktemp("full") / "runs.db")


@pytest.fixture(scope="session")
def full_page(full_run, tmp_path_factory):
    folder, market = tmp_path_factory.mktemp("page"), random_market(2, days=330)
    rows = zip(market.dates[1:], np.round(market.returns[1:, :2], 6), strict=True)
    lines = [f"date,{AWKWARD[0]},{AWKWARD[3]}", *(f"{day},{a},{b}" for day, (a, b) in rows)]
    (folder / "factors.csv").write_text("\n".join(lines))
    return write_report(full_run, folder / "full.html", factors=folder / "factors.csv")
