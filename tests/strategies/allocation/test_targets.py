"""Objectives, limits and the mandate, each against a figure worked out another way."""

import numpy as np
import pytest
from scipy.optimize import linprog

from risk import Scenarios
from risk.tails.cvar_extremes import worst_cvar_probabilities
from strategies.allocation import Allocator, Goal, RiskLimit
from tests.allocating import ASSETS, EQUAL, MARKET, MEANS, VIEW, allocator_of, decide, tail_loss
from tests.views_of import context_of

GREEDY = {"objective": "max_return"}


def plain_lp(on_mean, on_cvar, limit=None, target=None, upper=1.0):
    """Long only and fully invested, in the variables (weights, t, y)."""
    count = len(MARKET)
    cvar, mean = np.r_[np.zeros(5), 1, np.full(count, 1 / 20)], np.r_[MEANS, np.zeros(count + 1)]
    rows = np.hstack([-MARKET.returns, -np.ones((count, 1)), -np.eye(count)])
    return linprog(
        on_cvar * cvar - on_mean * mean,
        np.vstack([rows, cvar, -mean]),
        np.r_[np.zeros(count), limit or 1, -(target or -1)],
        [np.r_[np.ones(5), np.zeros(count + 1)]],
        [1],
        [(0, upper)] * 5 + [(None, None)] + [(0, None)] * count,
    ).x[:5]


@pytest.mark.parametrize(
    ("keys", "lp"),
    [
        ({}, (0, 1)),
        ({"return_target": "7.2%/yr"}, (0, 1, None, 0.006)),
        ({"return_target": "60bp"}, (0, 1, None, 0.006)),
        ({"limits": [{"max": 0.05}], "bounds": [0, 0.4]}, (1, 0, 0.05, None, 0.4)),
        ({"limits": [{"max_vs_benchmark": 0.9}]}, (1, 0, 0.9 * tail_loss(EQUAL))),
        ({"limits": [{"max_vs_benchmark": 0.9, "max": "3%"}]}, (1, 0, 0.03)),
        ({"objective": "max_utility", "risk_aversion": 0.1}, (1, 0.1)),
        ({"solver": "highs"}, (0, 1)),
    ],
)
def test_the_target_is_the_plain_linear_programs(keys, lp):
    assert decide(keys).weights == pytest.approx(plain_lp(*lp), abs=1e-6)


@pytest.mark.parametrize("solver", ["accelerated", "gradient_flow"])
def test_first_order_solvers_record_a_gap_that_covers_their_error(solver):
    decision = decide({"solver": solver})
    error = tail_loss(decision.weights) - tail_loss(plain_lp(0, 1))
    assert -1e-9 < error <= decision.diagnostics["solver"]["gap"] + 1e-9 < 1e-3


def test_the_best_ratio_is_over_cash_and_beats_the_frontier():
    def ratio(weights):
        return (MEANS @ weights - (1.0001**21 - 1)) / tail_loss(weights)

    decision = decide({"objective": "max_ratio"}, cash_return=0.0001)
    assert decision.diagnostics["solver"]["value"] == pytest.approx(ratio(decision.weights))
    rivals = [ratio(plain_lp(0, 1, None, target)) for target in (0.004, 0.006, 0.008)]
    assert ratio(decision.weights) >= max(rivals)


@pytest.mark.parametrize("objective", ["min_tracking_cvar", "min_tracking_volatility"])
def test_the_least_tracking_risk_is_the_benchmark(objective):
    benchmark = [0.4, 0.0, 0.1, 0.3, 0.2]
    weights = decide({"objective": objective, "demean": "cvar" in objective}, benchmark=benchmark)
    assert weights.weights == pytest.approx(benchmark, abs=1e-6)


def test_minimum_volatility_is_the_closed_form():
    direction = np.linalg.solve(np.cov(MARKET.returns.T), np.ones(5))
    weights = decide({"objective": "min_volatility", "bounds": [-1, 1]}).weights
    assert weights == pytest.approx(direction / direction.sum(), abs=1e-4)


def test_tail_risk_parity_shares_cvar_as_budgeted_among_eligible_assets():
    keys = {"objective": "tail_risk_parity", "risk_budgets": {"BOND": 1, "GOLD": 1, "TECH": 2}}
    weights = decide(keys, eligible=[False, True, True, True, True]).weights
    shares = MARKET.cvar_contributions(weights) / MARKET.cvar(weights)
    assert shares == pytest.approx([0, 0, 1 / 3, 0, 2 / 3], abs=0.03)


def test_limits_of_every_measure_bind_at_their_bounds():
    def weights(**limit):
        return decide({"limits": [limit]}).weights

    assert tail_loss(weights(max=0.04, level=0.9), 0.9) == pytest.approx(0.04)
    assert tail_loss(weights(measure="tracking_cvar", max=0.01) - EQUAL) == pytest.approx(0.01)
    demeaned = weights(max=0.04, demean=True)
    assert tail_loss(demeaned) + MEANS @ demeaned == pytest.approx(0.04)
    calm = weights(measure="volatility", max="8%/yr")
    assert (MARKET.returns @ calm).std() * np.sqrt(12) == pytest.approx(0.08)
    close = weights(measure="tracking_volatility", max=0.005)
    assert (MARKET.returns @ (close - EQUAL)).std() == pytest.approx(0.005)


def test_a_limit_under_stress_is_measured_on_that_market():
    crash = Scenarios(MARKET.returns * [1, 1, 1, 2, 3], ASSETS)
    allocator = Allocator(
        Goal("max_return"), limits=[RiskLimit(max_vs_benchmark=0.8, stress="crash")]
    )
    decision = allocator.decide(MARKET, MARKET, VIEW, context_of(VIEW), stressed={"crash": crash})
    expected = 0.8 * tail_loss(EQUAL, market=crash)
    assert tail_loss(decision.weights, market=crash) == pytest.approx(expected)
    assert decision.diagnostics["limits"][0]["name"] == "cvar 95% under crash"
    early = allocator.decide(MARKET, MARKET, VIEW, context_of(VIEW))
    assert (early.fallback, early.diagnostics["limits"]) == ("limit skipped", [])
    assert "no stress yet for cvar 95% under crash" in early.reason


def test_model_risk_applies_to_limits_and_to_the_objective():
    def worst(weights):
        q = worst_cvar_probabilities(MARKET.losses(weights), MARKET.probabilities, 0.95, 0.01)
        return MARKET.with_probabilities(q).cvar(weights)

    limited = decide({"limits": [{"max": 0.05, "model_risk": 0.01}]}).weights
    assert tail_loss(limited) < 0.048 < worst(limited) == pytest.approx(0.05, rel=1e-5)
    assert worst(decide({"model_risk": 0.01}).weights) < worst(decide({}).weights)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"bounds": [0.05, 0.5]}, [0.05, 0.05, 0.05, 0.35, 0.5]),
        ({"asset_bounds": {"TECH": [0, 0.1], "BOND": [0.2, 1]}}, [0.2, 0, 0, 0.7, 0.1]),
        ({"cash_weight": [0.1, 0.3]}, [0, 0, 0, 0, 0.9]),
        ({"net_exposure": [1, 1.5]}, [0, 0, 0, 0.5, 1]),
        ({"bounds": [-1, 1], "max_gross": 1.6}, [-0.3, 0, 0, 0.3, 1]),
        ({"bounds": [-1, 1], "max_short": 0.2}, [-0.2, 0, 0, 0.2, 1]),
        ({"bounds": [-1, 1], "max_long": 1.4}, [-0.4, 0, 0, 0.4, 1]),
        ({"bounds": [-0.2, 0.2], "market_neutral": "dollar"}, [-0.2, 0, -0.2, 0.2, 0.2]),
        ({"group_limits": [{"group": "equity", "max": 0.6}]}, [0, 0.4, 0, 0, 0.6]),
        ({"group_limits": [{"group": "*", "min": 0.1, "max": 0.45}]}, [0, 0.45, 0.1, 0, 0.45]),
        (
            {"group_limits": [{"group": "fixed", "min": -0.1, "vs_benchmark": True}]},
            [0, 0.3, 0, 0, 0.7],
        ),
        (
            {"linear_limits": [{"coefficients": {"TECH": 1, "STOCK": -3, "GONE": 9}, "max": 0}]},
            [0, 0, 0, 0.25, 0.75],
        ),
        ({"bounds": [0, 0.45], "min_position": 0.2}, [0, 0.2, 0, 0.35, 0.45]),
        ({"bounds": [0, 0.3], "max_holdings": 2, "cash_weight": [0, 1]}, [0, 0, 0, 0.3, 0.3]),
    ],
)
def test_the_mandate_gives_the_greedy_answer(keys, expected):
    assert decide(GREEDY | keys).weights == pytest.approx(expected, abs=1e-7)


def test_a_beta_neutral_book_is_uncorrelated_with_the_benchmark():
    weights = decide(GREEDY | {"bounds": [-0.3, 0.3], "market_neutral": "beta"}).weights
    assert np.abs(weights).sum() > 0.5
    correlation = np.corrcoef(MARKET.returns @ weights, MARKET.returns @ EQUAL)[0, 1]
    assert correlation == pytest.approx(0, abs=1e-7)


def test_cash_is_held_when_it_pays_more_than_the_next_asset():
    keys = GREEDY | {"bounds": [0, 0.2], "cash_weight": [0, 1]}
    weights = decide(keys, cash_return=0.005 / 21).weights
    assert weights == pytest.approx([0, 0, 0, 0.2, 0.2], abs=1e-7)


def test_turnover_is_one_way_and_spares_only_the_opening_trade():
    keys = GREEDY | {"max_turnover": 0.1, "cash_weight": [0, 1]}
    assert decide(keys, weights=EQUAL).weights == pytest.approx([0.1, 0.2, 0.2, 0.2, 0.3])
    opening = decide(keys)
    assert opening.weights.sum() == pytest.approx(1)
    assert decide(keys, state={"allocation": opening.state}).weights.sum() == pytest.approx(0.2)


def test_a_swap_that_does_not_earn_its_costs_is_not_made_and_weights_still_sum_to_one():
    book = {"weights": EQUAL, "cost_rates": np.full(5, 0.002)}
    weights = decide(GREEDY, **book).weights
    assert weights == pytest.approx([0, 0, 0, 0.2, 0.8], abs=1e-7)
    assert weights[3] == 0.2
    assert decide(GREEDY | {"cost_aversion": 0}, **book).weights == pytest.approx([0, 0, 0, 0, 1])


def test_ineligible_holdings_are_sold_and_frozen_ones_kept_whatever_the_bounds():
    weights = decide(
        GREEDY | {"bounds": [0.05, 0.4]},
        weights=[0.5, 0.0, 0.1, 0.1, 0.3],
        frozen=[True, True, False, False, False],
        eligible=[False, True, True, True, False],
    ).weights
    assert weights == pytest.approx([0.5, 0, 0.1, 0.4, 0])


def test_only_net_exposure_above_one_borrows():
    assert allocator_of(net_exposure=[1, 1.5]).borrows
    assert allocator_of(cash_weight=[-0.1, 0]).borrows
    assert not allocator_of(bounds=[-1, 1], max_gross=2).borrows


def test_stages_tell_the_views_apart_from_the_prior_and_ignore_factors():
    wider = Scenarios(np.c_[MARKET.returns, MARKET.returns[:, 0]], [*ASSETS, "VIX"])
    bullish = np.exp(20 * MARKET.returns[:, 2])
    stages = decide(GREEDY, wider.with_probabilities(bullish / bullish.sum()), prior=wider).stages
    assert stages["prior"] == pytest.approx([0, 0, 0, 0, 1])
    assert stages["views"] == pytest.approx([0, 0, 1, 0, 0])
    assert stages["stacked"] == pytest.approx([0, 0, 1, 0, 0])


def test_each_limit_is_recorded_for_the_held_book_and_the_target_with_its_price():
    held = np.array([0, 0, 0.2, 0.3, 0.5])
    decision = decide({"limits": [{"max": 0.05}, {"max": 0.5}]}, weights=held)
    tight, slack = decision.diagnostics["limits"]
    gain = MEANS @ (plain_lp(1, 0, 0.05 + 1e-6) - plain_lp(1, 0, 0.05)) / 1e-6
    assert tight == {
        "name": "cvar 95%",
        "measure": "cvar",
        "level": 0.95,
        "bound": 0.05,
        "held": pytest.approx(tail_loss(held)),
        "target": pytest.approx(0.05),
        "after": pytest.approx(0.05),
        "binding": True,
        "shadow_price": pytest.approx(gain, rel=1e-3),
    }
    assert (slack["name"], slack["binding"], slack["shadow_price"]) == ("cvar 95% (2)", False, 0)


def test_the_frontier_is_the_least_cvar_at_each_return():
    keys = {"limits": [{"max": 0.5}], "drift_band": 0.99, "log_frontier": "always"}
    frontier = decide(keys, weights=[0.4, 0.4, 0, 0, 0.2]).diagnostics["frontier"]
    for risk, mean in frontier["points"]:
        assert risk == pytest.approx(tail_loss(plain_lp(0, 1, None, mean - 1e-8)), abs=1e-6)
    assert frontier["points"][-1][1] == pytest.approx(MEANS.max())
    assert frontier["benchmark"] == pytest.approx([tail_loss(EQUAL), MEANS.mean()], abs=1e-8)
    assert frontier["book"][1] == pytest.approx(0.0046)


def test_without_resampling_the_frontier_is_stored_once_a_year():
    auto = {"log_frontier": "auto"}
    first = decide(auto)
    later = {"state": {"allocation": first.state}}
    assert len(first.diagnostics["frontier"]["points"]) == 5
    assert "frontier" not in decide(auto, **later).diagnostics
    assert "frontier" in decide(auto | {"rebalance_test": {}}, **later).diagnostics
    assert "frontier" in decide({"log_frontier": "always"}, **later).diagnostics


def test_the_cash_of_a_benchmark_earns_interest_though_the_book_may_hold_none():
    benchmark, interest = 0.6 * EQUAL, 0.4 * (1.0002**21 - 1)
    limits = [{"measure": "tracking_cvar", "max": 0.03}, {"max_vs_benchmark": 1.5}]
    decision = decide({"limits": limits}, benchmark=benchmark, cash_return=0.0002)
    tracking, total = decision.diagnostics["limits"]
    assert decision.weights.sum() == pytest.approx(1.0)
    assert tracking["target"] == pytest.approx(tail_loss(decision.weights - benchmark) + interest)
    assert total["bound"] == pytest.approx(1.5 * (tail_loss(benchmark) - interest))
