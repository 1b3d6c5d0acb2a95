import json

import numpy as np
import pandas as pd
import pytest

from backtester import run
from backtester.cli import main

CONFIG = """
[data]
prices = "prices.csv"
groups = { risky = ["A", "[red]B"] }
[strategy]
window = 250
horizon = 5
scenarios = 400
bounds = [0.0, 0.5]
views = ["mean(A) == 0.004"]
[strategy.tails]
budget = 0.002
[[strategy.stresses]]
name = "crash"
shocks = { A = -0.2 }
[[strategy.stresses]]
name = "future"
replay = [2030-01-02, 2030-02-01]
"""
DAY = "2021-03-01"


@pytest.fixture(autouse=True)
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    returns = 0.006 * (rng.standard_t(5, (330, 4)) + rng.normal(size=(330, 1)))
    dates = pd.bdate_range("2020-01-01", periods=330, name="date")
    frame = pd.DataFrame(100 * np.cumprod(1 + returns, 0), dates, ["A", "[red]B", "C", "NEW"])
    frame.iloc[:290, 3] = np.nan
    frame.to_csv("prices.csv")
    (tmp_path / "run.toml").write_text(CONFIG)
    return frame


@pytest.fixture
def analyse(capsys, tmp_path):
    def call(*options, holdings=None):
        if holdings:
            (tmp_path / "book.csv").write_text(holdings)
            options = [*options, "--holdings", "book.csv"]
        assert main(["risk", "run.toml", "--as-of", DAY, "--json", *options, "--debug"]) == 0
        return json.loads(capsys.readouterr().out)

    return call


def weights_in(analysis):
    return {row["name"]: row["weight"] for row in analysis["assets"]}


def test_the_target_and_its_figures_are_those_of_a_run_begun_that_day(analyse, tmp_path):
    analysis = analyse()
    (tmp_path / "day.toml").write_text(f"{CONFIG}[backtest]\nstart = {DAY}\nend = {DAY}\n")
    result = run("day.toml", db="sqlite:///runs.db")
    logged = json.loads(result.table("decisions")["diagnostics"][0])["tails"]
    assert analysis["cvar"] == pytest.approx(logged["cvar"])
    for part in ("assets", "groups"):
        for share in ("contribution", "shapley"):
            assert sum(row[share] for row in analysis[part]) == pytest.approx(
                logged["cvar"]["model"]
            )
    assert analysis["stress"]["crash"]["portfolio"]["pnl"] == pytest.approx(
        -0.2 * weights_in(analysis)["A"], rel=1e-4
    )
    for row in analysis["bounds"]:
        assert row["cvar"][0] < logged["cvar"]["model"] < row["cvar"][1]


def test_later_prices_change_nothing(analyse, prices):
    before = analyse()
    prices.loc[:DAY].to_csv("prices.csv")
    assert analyse() == before


def test_quantities_values_and_weights_describe_the_same_book(analyse, prices):
    a, c = prices.loc[DAY, ["A", "C"]]
    books = [
        analyse("--cash", "500", holdings=f"asset,quantity\nA,{700 / a}\nC,{-200 / c}\n"),
        analyse(holdings="asset,value\nA,700\nC,-200\nCash,500\n"),
        analyse(holdings="asset,weight\nA,0.7\nC,-0.2\n"),
    ]
    for book in books:
        assert weights_in(book) == pytest.approx({"A": 0.7, "C": -0.2})
        assert book["cvar"] == pytest.approx(books[0]["cvar"])
    assert books[0]["nav"] == pytest.approx(1_000)
    assert [row["side"] for row in books[0]["next_period"]["assets"]] == ["long", "long", "short"]


def test_unfiltered_history_gives_an_assets_own_cvar(analyse, prices):
    analysis = analyse("--set", "strategy.model.volatility=none", holdings="asset,quantity\nC,9\n")
    worst = np.sort(-prices.loc[:DAY, "C"].pct_change().dropna())[::-1]
    count = 0.05 * len(worst)
    expected = np.clip(count - np.arange(len(worst)), 0, 1) @ worst / count
    assert analysis["cash"] == pytest.approx(0)
    assert analysis["next_period"]["book"]["empirical"] == pytest.approx(expected)


def test_a_young_holding_gets_reasons_in_place_of_numbers(analyse):
    analysis = analyse(holdings="asset,weight\nNEW,1\n")
    assert analysis["cvar"]["historical"] is None
    assert analysis["next_period"]["book"]["hill"] is None
    assert any("Too few tail points" in note for note in analysis["next_period"]["book"]["notes"])
    assert any("missing history" in warning for warning in analysis["warnings"])


def test_the_printed_analysis_has_every_section_and_names_stay_text(capsys):
    overlap = 'data.groups={x=["A", "C"], y=["A"]}'
    assert main(["risk", "run.toml", "--set", "strategy.kind=equal_weight", "--set", overlap]) == 0
    printed = capsys.readouterr().out
    for text in [
        "target on 2021-04-06",
        "[red]B",
        "crash",
        "future: ",
        "groups overlap",
        "4 moments and the tail's",
        "Model risk",
        "Tail index",
    ]:
        assert text in printed


def test_a_robust_objective_and_limit_in_the_config_act_on_the_worst_case(analyse):
    plain = analyse()["cvar"]
    robust = analyse("--set", "strategy.model_risk=0.002")["cvar"]
    assert robust["worst_case"] < plain["worst_case"]
    assert robust["model"] > plain["model"]
    cap = 1.02 * robust["worst_case"]
    limit = f'strategy.limits=[{{measure="cvar", max={cap}, model_risk=0.002}}]'
    assert analyse("--set", limit)["cvar"]["worst_case"] == pytest.approx(cap, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "holdings", "message"),
    [
        (["--as-of", "2019-01-01"], None, "before the first price"),
        (["--as-of", "2020-03-01"], None, "needs 250 returns"),
        (["--as-of", "1 May"], None, "--as-of"),
        (["--cash", "5"], None, "goes with --holdings"),
        (["--holdings", "none.csv"], None, "Cannot read none.csv"),
        ([], "asset,quantity\nNEWW,1\n", "'NEWW' in book.csv. Did you mean 'NEW'?"),
        (["--as-of", "2021-01-15"], "asset,quantity\nNEW,1\n", "no current price on 2021-01-15"),
        ([], "asset,quantity\nA,-5\n", "--cash"),
        ([], "asset,weight\nA,60\nC,40\n", "25%"),
        (["--cash", "5"], "asset,weight\nA,1\n", "leave out --cash"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(options, holdings, message, tmp_path, capsys):
    if holdings:
        (tmp_path / "book.csv").write_text(holdings)
        options = [*options, "--holdings", "book.csv"]
    assert main(["risk", "run.toml", *options]) == 2
    assert message in capsys.readouterr().err
