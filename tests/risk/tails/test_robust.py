import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

from risk import InputError, Scenarios
from risk.optimize import Bounds, Budget, CVaRLimit, MaxReturn, MinCVaR, optimize
from risk.tails import CVaR, ModelRisk, WorstCase, robust_mean_variance
from tests.risk.tails import conic

LONG_ONLY = [Budget(1.0), Bounds(0.0, 0.6)]


def random_market(seed):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(4, (150, 5)) + rng.normal(size=(150, 1))
    returns = (shocks + 0.3) * np.linspace(0.01, 0.04, 5)
    return Scenarios(returns, probabilities=rng.dirichlet(np.full(150, 5.0)))


def worst_cvar(market, exposures, budget, alpha=1.0):
    return ModelRisk(market, alpha=alpha).worst(CVaR(market.losses(exposures), 0.9), budget).value


@pytest.mark.parametrize(("seed", "budget"), [(0, 0.005), (1, 0.05), (2, 0.5)])
def test_the_robust_objective_and_limit_agree_with_a_conic_solver(seed, budget):
    market, adversary = random_market(seed), WorstCase(budget)
    e = cp.Variable(5, nonneg=True)
    risk, constraints = conic.worst_cvar(-market.returns @ e, market.probabilities, 0.9, budget)
    constraints += [cp.sum(e) == 1, e <= 0.6]

    safest = optimize(market, MinCVaR(0.9, adversary=adversary), LONG_ONLY)
    assert safest.objective == pytest.approx(conic.solve(cp.Minimize(risk), constraints), rel=1e-5)
    assert safest.objective == pytest.approx(worst_cvar(market, safest.exposures, budget))

    cap = 1.3 * safest.objective
    best = optimize(market, MaxReturn(), [*LONG_ONLY, CVaRLimit(cap, 0.9, adversary=adversary)])
    expected = conic.solve(cp.Maximize(market.mean @ e), [*constraints, risk <= cap])
    assert best.expected_return == pytest.approx(expected, rel=1e-5)
    assert worst_cvar(market, best.exposures, budget) == pytest.approx(cap, rel=1e-5)


def test_the_robust_objective_under_alpha_two_agrees_with_a_conic_solver():
    market, budget = random_market(3), 0.1
    e, t, shift = cp.Variable(5, nonneg=True), cp.Variable(), cp.Variable()
    above = cp.pos(cp.pos(-market.returns @ e - t) / 0.1 - shift)
    spread = cp.norm(cp.multiply(np.sqrt(market.probabilities), above))
    risk = t + shift + math.sqrt(1 + 2 * budget) * spread
    expected = conic.solve(cp.Minimize(risk), [cp.sum(e) == 1, e <= 0.6])
    safest = optimize(market, MinCVaR(0.9, adversary=WorstCase(budget, alpha=2)), LONG_ONLY)
    assert safest.objective == pytest.approx(expected, rel=1e-5)


def test_no_budget_gives_the_plain_optimum():
    market = random_market(4)
    plain = optimize(market, MinCVaR(0.9), LONG_ONLY)
    robust = optimize(market, MinCVaR(0.9, adversary=WorstCase(0.0)), LONG_ONLY)
    assert robust.objective == pytest.approx(plain.objective)


def test_robust_mean_variance_minimises_the_published_objective():
    market, aversion, theta = random_market(5), 8.0, 30.0

    def objective(e):
        room = max(1 - theta * aversion * e @ market.covariance @ e, 1e-9)
        return -math.log(room) / (2 * theta) - market.mean @ e

    budget_row = {"type": "eq", "fun": lambda e: e.sum() - 1}
    expected = minimize(objective, np.full(5, 0.2), constraints=budget_row, tol=1e-15).x
    multiple = 1 / (1 - theta * aversion * expected @ market.covariance @ expected)
    budget = (multiple - 1 - math.log(multiple)) / 2
    solution = robust_mean_variance(market, aversion, budget, [Budget(1.0)])
    assert solution.exposures == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("aversion", [0.01, 5.0, 1e4])
def test_robust_mean_variance_under_bounds_agrees_with_a_conic_solver(aversion):
    market, e = random_market(6), cp.Variable(5, nonneg=True)
    utility = market.mean @ e - 1.772250 * aversion / 2 * cp.quad_form(e, market.covariance)
    expected = conic.solve(cp.Maximize(utility), [cp.sum(e) == 1, e <= 0.6])
    solution = robust_mean_variance(market, aversion, 0.1, LONG_ONLY)
    assert solution.objective == pytest.approx(expected, rel=1e-5)
    assert solution.constraints == tuple(LONG_ONLY)


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="budget"):
        WorstCase(-0.1)
    with pytest.raises(InputError, match="risk_aversion"):
        robust_mean_variance(random_market(0), 0.0, 0.1)
