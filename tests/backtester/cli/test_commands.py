import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import backtester
from backtester.cli import main
from backtester.sample import write_prices
from tests.runs import random_market

COMMAND = Path(sys.executable).with_name("tailwalk")
OWN_STRATEGY = """
from dataclasses import dataclass
from strategies import Decision

@dataclass
class Best:
    lookback: int
    min_history = 20

    def decide(self, view, context):
        best = view.assets[view.returns(self.lookback).sum(axis=0).argmax()]
        return Decision("trade", {best: 1 / (self.lookback != 13)}, "=best")
"""
OWN_KEYS = "--set", "strategy.kind=strategies.py:Best", "--set", "strategy.params.lookback=10"


@pytest.fixture
def tailwalk(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TAILWALK_DB", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_prices(random_market(0, days=300), tmp_path / "prices.csv")
    Path("a.toml").write_text('[data]\nprices = "prices.csv"\n')
    Path("strategies.py").write_text(OWN_STRATEGY)

    def call(*words, code=0):
        outcome = main(words)
        captured = capsys.readouterr()
        assert outcome == code, captured.err
        return captured

    return call


def test_init_writes_a_config_that_checks_and_runs_and_never_overwrites(tailwalk):
    tailwalk("init", "new")
    assert "US_EQUITY" in tailwalk("check", "new/tailwalk.toml").out
    printed = tailwalk("run", "new/tailwalk.toml", "--set", "backtest.end=2013-03-01")
    assert "Benchmark" in printed.out
    assert "already exists" in tailwalk("init", "new", code=2).err


def test_run_show_and_python_give_the_same_figures(tailwalk):
    printed = tailwalk("run", "a.toml", "--json")
    ran = json.loads(printed.out)
    assert "costs are zero" in printed.err
    assert ran["metrics"] == json.loads(tailwalk("show", "a", "--json").out)["metrics"]
    assert ran["metrics"] == backtester.load(ran["run"]).metrics
    assert "Kupiec" in tailwalk("show", "latest").out
    assert [run["name"] for run in json.loads(tailwalk("runs", "--json").out)] == ["a"]


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("nav", "date nav cash benchmark"),
        ("positions", "date asset quantity weight"),
        ("decisions", "date action reason p_value"),
        ("targets", "date asset weight"),
        ("fills", "date asset quantity price cost"),
        ("forecasts", "date horizon level var cvar realised_loss"),
    ],
)
def test_export_writes_the_promised_columns(tailwalk, table, columns):
    tailwalk("run", "a.toml")
    csv = pl.read_csv(io.StringIO(tailwalk("export", "1", table).out))
    tailwalk("export", "1", table, "-o", "t.parquet")
    assert csv.columns[: len(columns.split())] == columns.split()
    assert csv.shape == pl.read_parquet("t.parquet").shape
    assert csv.height > 10


def test_a_run_is_repeated_from_the_database_alone(tailwalk):
    Path("rate.csv").write_text("DATE,DTB3\n2019-12-31,1.5\n2021-03-01,0.1\n")
    tailwalk("run", "a.toml", "--set", "backtest.cash_rate=rate.csv")
    for name in ("a.toml", "prices.csv", "rate.csv"):
        Path(name).unlink()
    tailwalk("rerun", "1")
    first, second = backtester.load(1), backtester.load(2)
    assert_frame_equal(first.table("nav"), second.table("nav"), check_exact=True)
    assert first.stored.record.snapshot == second.stored.record.snapshot


def test_an_interrupted_run_resumes_to_the_same_result(tailwalk):
    def interrupt(done, total):
        if done == 270:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backtester.run("a.toml", progress=interrupt)
    assert "interrupted" in tailwalk("show", "1").err
    assert (
        "cannot be resumed" in tailwalk("run", "a.toml", "--resume", "--set", "seed=1", code=2).err
    )
    assert json.loads(tailwalk("run", "a.toml", "--resume", "--json").out)["run"] == 1
    whole = backtester.run("a.toml")
    assert_frame_equal(backtester.load(1).table("nav"), whole.table("nav"), check_exact=True)


def test_a_deleted_run_is_gone(tailwalk):
    tailwalk("run", "a.toml")
    tailwalk("runs", "--delete", "a")
    assert "no runs" in tailwalk("runs").out


def test_a_name_that_several_runs_share_deletes_none(tailwalk):
    for _ in range(2):
        tailwalk("run", "a.toml")
    assert "Give an id: 1, 2" in tailwalk("runs", "--delete", "a", code=2).err
    tailwalk("runs", "--delete", "1")
    assert [run["id"] for run in json.loads(tailwalk("runs", "--json").out)] == [2]


def test_the_command_runs_a_users_file_that_has_the_name_of_a_package(tailwalk):
    shutil.copy("strategies.py", "risk.py")
    subprocess.run([COMMAND, "run", "a.toml", *OWN_KEYS], check=True, capture_output=True)
    assert ",'=best," in tailwalk("export", "1", "decisions").out


def test_a_script_is_told_which_file_hides_a_package(tailwalk):
    done = subprocess.run(
        [sys.executable, "-c", "import backtester"], capture_output=True, text=True
    )
    assert "strategies.py hides Tailwalk's own 'strategies' package. Rename it" in done.stderr


def test_a_failure_in_a_users_strategy_names_its_line(tailwalk):
    error = tailwalk("run", "a.toml", *OWN_KEYS, "--set", "strategy.params.lookback=13", code=1).err
    assert "ZeroDivisionError" in error
    assert "strategies.py, line 12" in error
    assert "Traceback" not in error
    assert backtester.load(1).status == "failed"


def test_stored_code_is_not_run_once_the_file_has_changed(tailwalk):
    tailwalk("run", "a.toml", *OWN_KEYS)
    Path("strategies.py").write_text(OWN_STRATEGY + "\n# edited")
    assert "has changed since run 1" in tailwalk("rerun", "1", code=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "missing.toml"], "missing.toml"),
        (["run", "a.toml", "--set", "data.prices=none.csv"], "none.csv"),
        (["show", "7"], "7"),
        (["export", "1", "navs"], "Did you mean 'nav'?"),
        (["export", "1", "nav", "-o", "nowhere/nav.csv"], "no folder nowhere"),
        (["runs", "--db", "sqlite:///other.db"], "other.db"),
    ],
)
def test_bad_input_exits_with_two_and_a_sentence(tailwalk, words, message):
    tailwalk("run", "a.toml")
    assert message in tailwalk(*words, code=2).err


def test_names_reach_the_terminal_as_text(tailwalk):
    assert "[red]x\\x1b[2J" in tailwalk("run", "a.toml", "--set", "name=[red]x\x1b[2J").out
    assert "[red]x\\x1b[2J" in tailwalk("runs").out


def test_help_does_not_import_the_numerical_stack():
    script = (
        "import sys; from backtester.cli import main; main(['--help']);"
        "print([m for m in ('numpy', 'polars', 'pandas', 'sqlalchemy') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.endswith("[]\n")


def test_an_equal_weight_run_loads_no_solver(tmp_path):
    (tmp_path / "equal.toml").write_text('[data]\ndataset = "synthetic"\n')
    heavy = "numba", "clarabel", "highspy", "scipy.optimize", "scipy.signal", "scipy.stats"
    script = (
        "import sys; from backtester.cli import main; code = main(['run', 'equal.toml']);"
        f"print(code, [m for m in {heavy} if m in sys.modules])"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout.endswith("0 []\n")


def test_compare_warns_when_cash_rates_differ(tailwalk):
    for rate in (0.01, 0.01, 0.03):
        tailwalk("run", "a.toml", "--set", f"backtest.cash_rate={rate}")
    assert "cash rates differ" not in tailwalk("compare", "1", "2").err
    assert "cash rates differ" in tailwalk("compare", "1", "3").err
