import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from risk import InputError
from risk.models import BlockBootstrap, FlexibleResampling, to_changes, to_levels
from risk.models.backfill import backfill
from risk.models.means import implied_premia, shrunk_means


def persistent(count, seed=0):
    noise = np.random.default_rng(seed).standard_normal(count)
    return pd.Series(noise).ewm(alpha=0.05).mean().to_numpy()


def test_the_reference_transition_matrix_is_reproduced(real_data):
    table = pd.read_csv(real_data / "reference" / "ffr_state_series.csv")
    fit = FlexibleResampling().fit(table.equity_log_return, states=table.implied_vol_1m_atmf)
    expected = [[0.90158, 0.09842, 0], [0.04293, 0.92232, 0.03474], [0.00006, 0.10630, 0.89365]]
    assert fit.transitions == pytest.approx(np.array(expected), abs=5e-5)


def test_a_state_vector_is_the_nearest_to_the_prior_with_the_moments_of_its_range():
    z = np.random.default_rng(0).standard_normal(40)
    prior, inside = np.full(40, 1 / 40), z[z > np.median(z)]
    peer = optimize.minimize(
        lambda q: q @ np.log(q / prior),
        prior,
        bounds=[(1e-12, 1)] * 40,
        constraints=[
            {"type": "eq", "fun": lambda q: [q.sum() - 1, q @ z - inside.mean()]},
            {"type": "ineq", "fun": lambda q: np.mean(inside**2) - q @ z**2},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    fit = FlexibleResampling(cuts=(0.5,)).fit(z, prior, states=z, current=9.0)
    assert fit.probabilities == pytest.approx(peer.x, abs=1e-4)


def test_several_variables_are_mixed_by_effective_scenarios_and_diversity():
    z = np.column_stack([persistent(500, seed) for seed in range(3)])
    alone = [FlexibleResampling().fit(z, states=column).probabilities for column in z.T]
    weights = [
        np.exp(-np.sum(q[q > 0] * np.log(q[q > 0])))
        * np.mean([np.sqrt(1 - np.sqrt(q * other).sum()) for other in alone if other is not q])
        for q in alone
    ]
    expected = np.average(alone, axis=0, weights=weights)
    assert FlexibleResampling().fit(z, states=z).probabilities == pytest.approx(expected)


@pytest.mark.parametrize("flexible", [True, False])
def test_paths_use_each_row_as_often_as_the_chain_says(flexible):
    z, weights = persistent(60), np.linspace(1, 5, 60)
    fit = (
        FlexibleResampling().fit(z, weights, states=z)
        if flexible
        else BlockBootstrap(4).fit(z, weights)
    )
    draws = fit.draw(40_000, 8, np.random.default_rng(0))
    seen = np.bincount(draws.steps.ravel(), minlength=60) / draws.steps.size
    assert seen == pytest.approx(draws.usage, abs=0.0015)
    assert not np.allclose(draws.usage, fit.probabilities, atol=0.003)


def test_a_state_variable_with_ties_draws_only_days_like_today():
    flag = (np.arange(100) % 2).astype(float)
    fit = FlexibleResampling().fit(flag, states=flag, current=1.0)
    assert (fit.sample(50, 5, np.random.default_rng(0)) == 1).all()
    assert FlexibleResampling().fit(flag, states=np.ones(100)).transitions == pytest.approx(1)


def test_blocks_have_the_mean_length_asked_for():
    paths = BlockBootstrap(5).fit(np.arange(5000.0)).sample(500, 100, np.random.default_rng(0))
    assert (np.diff(paths[:, :, 0]) != 1).mean() == pytest.approx(1 / 5, abs=0.01)


@pytest.mark.parametrize("kind", ["price", "volatility", "rate", "spread"])
def test_a_transform_and_its_inverse_give_back_the_levels(kind):
    levels = np.array([0.03, 0.01, -0.005 if kind in ("rate", "spread") else 0.2, 0.04])
    assert to_levels(levels[0], to_changes(levels, kind).cumsum(), kind) == pytest.approx(
        levels[1:]
    )


def test_a_price_at_zero_has_no_transform():
    with pytest.raises(InputError, match="above 0"):
        to_changes([1.0, 0.0], "price")


def test_backfilled_columns_keep_their_variance_and_correlations():
    rng = np.random.default_rng(0)
    whole = rng.standard_normal((3000, 5))
    whole[:, 3] = -0.8 * whole[:, 1] + 0.6 * whole[:, 3]
    whole[:, 4] = 0.9 * whole[:, 3] + 0.19**0.5 * whole[:, 4]
    gappy = whole.copy()
    gappy[:2000, 3] = gappy[:2500, 4] = np.nan
    filled = backfill(gappy)
    assert np.array_equal(filled[~np.isnan(gappy)], whole[~np.isnan(gappy)])
    assert np.cov(filled.T) == pytest.approx(np.cov(whole.T), abs=0.1)


def test_many_columns_of_one_short_age_do_not_become_linearly_dependent():
    residuals = np.random.default_rng(0).standard_normal((756, 40))
    residuals[:-21, 5:] = np.nan
    assert np.linalg.eigvalsh(np.corrcoef(backfill(residuals).T)).min() > 0.05


def test_a_column_with_no_history_is_risky_and_moves_with_the_rest():
    residuals = np.random.default_rng(0).standard_normal((2000, 3))
    residuals[:, 2] = np.nan
    filled = backfill(residuals)
    assert filled[:, 2].std() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(filled[:, 2], filled[:, :2].sum(axis=1))[0, 1] == pytest.approx(
        0.7, abs=0.05
    )


def test_shrinkage_pulls_means_to_the_target_but_spares_a_bill_fund():
    noise = np.tile([1.0, -1.0], 378)[:, None]
    deviations = np.array([0.02, 0.003, 0.01, 0.01, 1e-5])
    means = deviations * [0.06, -0.02, 0.02, 0.0, 20.0]
    shrunk = shrunk_means(means + noise * deviations, 0.02 * deviations, 3 * 756)
    assert (shrunk / deviations)[:4] == pytest.approx([0.03, 0.01, 0.02, 0.015], abs=1e-4)
    assert shrunk[4] == pytest.approx(means[4], rel=0.01)


def test_implied_returns_make_the_benchmark_optimal():
    returns = np.random.default_rng(0).standard_normal((500, 3)) @ np.triu(np.ones((3, 3)))
    benchmark, covariance = np.array([0.5, 0.3, 0.2]), np.cov(returns.T, ddof=0)
    premia = implied_premia(returns, np.full(500, 1 / 500), benchmark, 0.4)
    best = np.linalg.solve(covariance, premia)
    assert best / best.sum() == pytest.approx(benchmark)
    assert premia @ benchmark / np.sqrt(benchmark @ covariance @ benchmark) == pytest.approx(0.4)
