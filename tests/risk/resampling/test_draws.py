import numpy as np
import pytest

from risk import InputError, RiskError, Scenarios
from risk.resampling import Draws, bootstrap, redraw_means, redraw_views


def rng(seed=1):
    return np.random.default_rng(seed)


@pytest.fixture(scope="module")
def market():
    mixing = [[0.04, 0.02, 0.0], [0.0, 0.03, -0.01], [0.0, 0.0, 0.02]]
    returns = rng(0).standard_t(6, (400, 3)) @ mixing + 0.01
    return Scenarios(returns, ["A", "B", "C"], rng(0).dirichlet(np.full(400, 3.0)))


def assert_spread(means, market, observations):
    errors = (means - market.mean) @ np.linalg.inv(np.linalg.cholesky(market.covariance)).T
    second_moments = observations * errors.T @ errors / len(errors)
    assert second_moments == pytest.approx(np.eye(3), abs=0.08)


def test_redrawn_means_have_the_covariance_of_a_sample_mean(market):
    assert_spread(redraw_means(market, 5000, 36, rng()).means, market, 36)


def test_views_reproduce_the_redrawn_means(market):
    pooled = redraw_views(market, 10, 36, rng()).probabilities @ market.returns
    assert pooled == pytest.approx(redraw_means(market, 10, 36, rng()).means, abs=1e-10)


def test_constant_and_duplicated_columns_stay_so(market):
    first = market.returns[:, 0]
    odd = Scenarios(np.column_stack([first, first, np.full(400, 0.003)]))
    means = redraw_means(odd, 5, 36, rng()).means
    assert means[:, 0] == pytest.approx(means[:, 1])
    assert means[:, 2] == pytest.approx(0.003)
    assert redraw_views(odd, 5, 36, rng()).probabilities @ odd.returns == pytest.approx(means)


def test_a_mean_beyond_the_scenarios_is_pulled_back_within_them():
    coin = Scenarios([-0.1, 0.1])
    wanted = redraw_means(coin, 40, 0.25, rng()).means
    pooled = redraw_views(coin, 40, 0.25, rng()).probabilities @ coin.returns
    halvings = np.maximum(np.ceil(np.log2(np.abs(wanted) / 0.1)), 0)
    assert halvings.max() >= 2
    assert pooled == pytest.approx(wanted / 2**halvings)
    with pytest.raises(RiskError, match="too few"):
        redraw_views(coin, 40, 1e-9, rng())


def test_the_bootstrap_counts_draws_with_replacement(market):
    draws = bootstrap(market, 5000, 250, rng())
    counts = draws.probabilities * 250
    assert draws.means is None
    assert np.abs(counts - counts.round()).max() < 1e-9
    assert_spread(draws.probabilities @ market.returns, market, 250)


def test_over_a_horizon_the_bootstrap_knows_the_mean_from_fewer_spans(market):
    assert_spread(bootstrap(market, 5000, 756, rng(), horizon=21).means, market, 36)


@pytest.mark.parametrize("draw", [redraw_means, redraw_views, bootstrap])
def test_more_draws_begin_with_the_same_ones(market, draw):
    few, many = draw(market, 3, 50, rng()), draw(market, 6, 50, rng())[:3]
    part = "means" if draw is redraw_means else "probabilities"
    assert getattr(few, part) == pytest.approx(getattr(many, part))


@pytest.mark.parametrize("draw", [redraw_means, redraw_views, bootstrap])
@pytest.mark.parametrize(("count", "observations"), [(0, 36), (2.5, 36), (5, 0), (5, np.nan)])
def test_bad_sizes_are_refused(market, draw, count, observations):
    with pytest.raises(InputError, match=r"count|observations"):
        draw(market, count, observations, rng())


def test_means_and_probabilities_must_pair_up():
    with pytest.raises(InputError, match="one row per draw"):
        Draws(np.zeros((3, 2)), np.full((4, 5), 0.2))
