import numpy as np
import pandas as pd
import pytest

from risk import InputError, RiskError, Scenarios
from risk.optimize import (
    Bounds,
    Budget,
    CVaRLimit,
    MaxReturn,
    MinCVaR,
    MinVolatility,
    Problem,
    ReturnTarget,
    VolatilityLimit,
    optimize,
)
from risk.resampling import (
    Draws,
    Profile,
    Resamples,
    bootstrap,
    pin_limits,
    rebalancing_test,
    redraw_means,
)

EQUAL = np.full(5, 0.2)
LONG_ONLY = [Budget(), Bounds(0.0, 0.5)]


@pytest.fixture(scope="module")
def market():
    rng = np.random.default_rng(0)
    shocks = rng.standard_t(5, (400, 5)) + rng.standard_normal((400, 1))
    return Scenarios((shocks + 0.2) * np.linspace(0.01, 0.03, 5))


@pytest.fixture(scope="module")
def problem(market):
    limits = [CVaRLimit(market.cvar(EQUAL)), CVaRLimit(0.5, 0.9, relative_to=EQUAL)]
    return Problem(market, MaxReturn(), LONG_ONLY + limits)


@pytest.fixture(scope="module")
def solved(market, problem):
    draws = redraw_means(market, 40, 200, np.random.default_rng(1))
    return problem.solve().exposures, draws, Resamples(problem, draws).solve()


def books(target):
    others = np.random.default_rng(2).dirichlet(np.ones(5), 6)
    steps = (0.02, 0.2, 0.35, 0.5, 0.7, 1.0)
    return [target + step * (other - target) for step, other in zip(steps, others, strict=True)]


def test_the_reference_statistic_and_p_value(real_data):
    folder = real_data / "reference"
    mean = pd.read_csv(folder / "ten_asset_means.csv", index_col=0)["mean"].to_numpy()
    root = np.linalg.cholesky(pd.read_csv(folder / "ten_asset_cov.csv", index_col=0).to_numpy())
    market = Scenarios(mean + np.sqrt(10) * np.vstack([root.T, -root.T]))
    rules = [Budget(), Bounds(0.0, 0.25)]
    current = optimize(market, MinVolatility(), [*rules, ReturnTarget(0.05)]).exposures
    limits = [VolatilityLimit(0.07), VolatilityLimit(0.02, relative_to=np.full(10, 0.1))]
    problem = Problem(market, MaxReturn(), rules + limits)
    target = problem.solve().exposures
    draws = Draws(means=pd.read_csv(folder / "rebalance_resampled_means.csv").to_numpy())
    samples = Resamples(Problem(market, MaxReturn(), pin_limits(problem, target)), draws)
    profile = Profile("both", "volatility")
    verdict = rebalancing_test(
        market, current, target, samples, profile=profile, stop_early="never"
    )
    # The published figure carries a loose solve. SLSQP gives 0.0168402 at a tolerance of 1e-6,
    # and 0.0168491 from 1e-8 on.
    assert verdict.statistic == pytest.approx(0.0168454, abs=5e-6)
    assert verdict.statistic == pytest.approx(0.0168491, abs=1e-7)
    assert (verdict.p_value, verdict.bound, verdict.trade) == (0.011, None, True)


def test_the_p_value_is_the_share_of_samples_at_least_as_far(market, solved):
    target, _, samples = solved

    def x(exposures):
        losses = -market.returns @ exposures
        edge = np.sort(losses)[-21]
        worse, tied = losses > edge + 1e-8, np.abs(losses - edge) <= 1e-8
        tail = worse + tied * (20 - worse.sum()) / tied.sum()
        return np.r_[exposures * market.returns.mean(0), exposures * -(tail @ market.returns) / 20]

    for book in books(target):
        far = np.linalg.norm(x(book) - x(target))
        share = np.mean([np.linalg.norm(x(sample) - x(target)) >= far for sample in samples])
        verdict = rebalancing_test(market, book, target, samples)
        assert verdict.statistic == pytest.approx(far)
        assert (verdict.p_value, verdict.trade) == (share, share < 0.5)


@pytest.mark.parametrize("threshold", [0.0, 0.05, 0.3, 0.5, 0.9, 1.0])
def test_stopping_early_keeps_the_verdict_and_bounds_the_p_value(
    market, problem, solved, threshold
):
    target, draws, samples = solved
    skipped = 0
    for book in books(target):
        full = rebalancing_test(market, book, target, samples, threshold=threshold)
        lazy = Resamples(problem, draws)
        early = rebalancing_test(market, book, target, lazy, threshold=threshold)
        assert early.trade == full.trade == (early.p_value < threshold)
        if not lazy.remaining:
            assert (early.bound, early.p_value) == (None, full.p_value)
        elif early.trade:
            assert early.bound == "upper" and early.p_value >= full.p_value
        else:
            assert early.bound == "lower" and early.p_value <= full.p_value
        skipped += lazy.remaining
    assert skipped > 30


def test_rounding_in_an_optimum_does_not_move_its_risk_contributions(market, solved):
    jittered = solved[0] + np.random.default_rng(4).normal(0, 1e-10, (20, 5))
    assert np.ptp([market.cvar_contributions(row) for row in jittered], axis=0).max() > 1e-4
    assert np.ptp(Profile("risk").of(market, jittered), axis=0).max() < 1e-9


def test_a_book_on_its_target_holds_without_a_solve(market, problem, solved):
    target, draws, _ = solved
    lazy = Resamples(problem, draws)
    verdict = rebalancing_test(market, target + 1e-9, target, lazy)
    assert (verdict.trade, verdict.p_value, verdict.bound, lazy.remaining) == (False, 1, None, 40)


@pytest.mark.parametrize("on", ["exposures", "return", "risk", "both"])
def test_a_partial_trade_passes_the_test_and_a_shorter_one_does_not(market, solved, on):
    target, _, samples = solved

    def run(book):
        return rebalancing_test(market, book, target, samples, threshold=0.7, profile=Profile(on))

    current = np.array([0.0, 0.0, 0.0, 0.0, 1.0])
    moved = run(current).partial(current)
    step = (moved[-1] - 1) / (target[-1] - 1)
    assert 0 < step < 1
    assert moved == pytest.approx(current + step * (target - current))
    assert not run(moved).trade
    assert run(current + (step - 0.001) * (target - current)).trade
    capped = run(current).partial(current, lambda book: book[-1] <= (moved[-1] + target[-1]) / 2)
    assert capped == pytest.approx((moved + target) / 2, abs=1e-3)


def test_pinning_moves_even_a_slack_limit_to_the_targets_own_risk(market, problem, solved):
    target = solved[0]
    budget, bounds, absolute, tracking = pin_limits(problem, target)
    assert [budget, bounds] == LONG_ONLY
    assert absolute.maximum == pytest.approx(market.cvar(target))
    assert tracking.maximum == pytest.approx(market.cvar(target - EQUAL, 0.9))


def test_only_the_bootstrap_moves_a_minimum_risk_portfolio(market):
    problem = Problem(market, MinCVaR(), LONG_ONLY)
    best, rng = problem.solve(), np.random.default_rng(3)
    still = Resamples(problem, redraw_means(market, 5, 36, rng), best).solve()
    moved = Resamples(problem, bootstrap(market, 5, 400, rng), best).solve()
    assert np.abs(still - best.exposures).max() < 1e-6
    assert np.abs(moved - best.exposures).max() > 0.02


def test_draws_without_a_solution_are_counted_and_left_out(market):
    problem = Problem(market, MinCVaR(), [*LONG_ONLY, ReturnTarget(0.001)])
    target, good, bad = problem.solve().exposures, market.mean, np.full(5, -0.01)
    samples = Resamples(problem, Draws(means=np.array([good, bad, good[::-1]])))
    verdict = rebalancing_test(market, EQUAL, target, samples, stop_early="never")
    assert (len(verdict.distances), samples.failed) == (2, 1)
    with pytest.raises(RiskError, match="None of the resampled"):
        rebalancing_test(market, EQUAL, target, Resamples(problem, Draws(np.array([bad] * 9))))


def test_a_threshold_in_percent_is_refused(market, solved):
    with pytest.raises(InputError, match="from 0 to 1"):
        rebalancing_test(market, EQUAL, solved[0], solved[2], threshold=5)


def test_a_partial_trade_can_start_from_a_book_given_by_name():
    market = Scenarios([[0.06, -0.01], [-0.04, 0.03]], ["A", "B"])
    held, samples = {"B": 0.2, "A": 0.8}, [[0.5, 0.5], [0.6, 0.4], [0.4, 0.6], [0.9, 0.1]]
    verdict = rebalancing_test(market, held, [0.5, 0.5], samples, profile=Profile("exposures"))
    assert verdict.partial(held) == pytest.approx([0.6, 0.4], abs=1e-3)
