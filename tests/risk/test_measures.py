import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from risk import InputError, Scenarios, cvar, value_at_risk
from risk.measures import var_and_cvar_table

LOSSES = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.5]


def test_the_atom_at_var_is_split():
    assert value_at_risk(LOSSES, 0.9) == 0.09
    assert cvar(LOSSES, 0.9) == pytest.approx(0.5)
    assert cvar(LOSSES, 0.8) == pytest.approx(0.295)
    assert cvar(LOSSES, 0.85) == pytest.approx((0.5 * 0.1 + 0.09 * 0.05) / 0.15)


def test_normal_quantiles_give_the_closed_form():
    losses = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000, 0.01, 0.2)
    exact = 0.2 * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert cvar(losses) == pytest.approx(0.01 + exact, rel=1e-4)
    assert cvar(losses, demean=True) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_measures_equal_their_definitions_with_ties_and_zero_probabilities(seed):
    rng = np.random.default_rng(seed)
    count, level = rng.choice([1, 7, 60, 900]), rng.uniform(0.3, 0.999)
    losses = np.round(rng.standard_t(3, count), rng.choice([0, 6]))
    weights = rng.exponential(size=count) ** 4 * (rng.random(count) < 0.7)
    weights[0] += 1e-9
    weights /= weights.sum()
    least = min(t + weights @ np.maximum(losses - t, 0) / (1 - level) for t in losses)
    quantile = min(t for t in losses if weights[losses <= t].sum() >= level)
    assert cvar(losses, level, weights) == pytest.approx(least, abs=1e-12)
    assert value_at_risk(losses, level, weights) == quantile


@pytest.mark.parametrize("count", [1, 40, 100, 756])
def test_the_table_of_many_books_equals_the_single_measure(count):
    losses, levels = np.random.default_rng(count).normal(size=(3, count)), (0.9, 0.95, 0.99)
    var, tail = var_and_cvar_table(losses, None, levels)
    assert var.tolist() == [[value_at_risk(row, a) for a in levels] for row in losses]
    np.testing.assert_allclose(tail, [[cvar(row, a) for a in levels] for row in losses], 1e-12)


@pytest.mark.parametrize("demean", [False, True])
def test_contributions_are_derivatives_that_sum_to_cvar(demean):
    rng = np.random.default_rng(0)
    market = Scenarios(rng.normal(0.01, 0.1, (700, 3)), probabilities=rng.dirichlet(np.ones(700)))
    book = np.array([0.5, -0.2, 0.7])
    parts, whole = market.cvar_contributions(book, demean=demean), market.cvar(book, demean=demean)
    nudged = [market.cvar(book * (1 + 1e-7 * unit), demean=demean) for unit in np.eye(3)]
    np.testing.assert_allclose(parts, (np.array(nudged) - whole) / 1e-7, atol=1e-7)
    assert parts.sum() == pytest.approx(whole)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_give_their_names_and_weights_align_by_name(frame):
    market = Scenarios(frame({"SPY": [0.1, -0.2], "TLT": [0.0, 0.05]}))
    assert market.names == ("SPY", "TLT")
    assert market.losses(pd.Series({"TLT": 1.0, "SPY": 0.0})).tolist() == [0, -0.05]


def test_scenarios_do_not_change_with_the_callers_array():
    returns = np.zeros((2, 1))
    market = Scenarios(returns)
    returns[0] = 1
    assert not market.returns.any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Scenarios([[np.nan]]), "NaN"),
        (lambda: Scenarios([[1, 2]], names=["a"]), "2 columns"),
        (lambda: Scenarios([[1, 2]], names=["a", "a"]), "more than one"),
        (lambda: Scenarios([1, 2], probabilities=[1.5, -0.5]), "negative"),
        (lambda: Scenarios([1, 2], probabilities=[0.5, 0.6]), "sum to 1"),
        (lambda: Scenarios(pd.DataFrame({"d": pd.to_datetime(["2020-01-01"])})), "dates"),
        (lambda: Scenarios([1], names=["SPY"]).cvar({"spy": 1}), "Did you mean 'SPY'"),
        (lambda: cvar([1, 2], level=95), "Write 0.95"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("boost", [0.0, 10.0, -10.0])
def test_a_tail_is_found_however_unlike_the_rest_its_sample_is(boost):
    rng = np.random.default_rng(0)
    losses, weights = rng.normal(size=(2, 2560)), rng.dirichlet(np.ones(2560))
    losses[:, ::10] += boost
    levels = (0.8, 0.95, 0.999)
    least = [
        [(x + np.maximum(x - x[:, None], 0) @ weights / (1 - level)).min() for level in levels]
        for x in losses
    ]
    np.testing.assert_allclose(var_and_cvar_table(losses, weights, levels)[1], least, 1e-11)
    assert cvar(losses[0], 0.999, weights) == pytest.approx(least[0][2], rel=1e-11)
