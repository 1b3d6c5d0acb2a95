import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

from risk import InputError, Scenarios, cvar
from risk.tails import CVaR, Expectation, ModelRisk, TailError, TailProbability, Variance, hill
from risk.tails.cvar_extremes import worst_cvar_probabilities
from tests.risk.tails import conic


def on_grid(points, density):
    return Scenarios(points, probabilities=density / density.sum())


def random_market(seed, count=60):
    rng = np.random.default_rng(seed)
    common = rng.standard_t(4, count)
    returns = np.column_stack([common + rng.normal(size=count), common, common > 0])
    if seed % 2:
        returns = returns.round()
    return Scenarios(returns, ["book", "index", "up"], rng.dirichlet(np.full(count, 3.0)))


def restricted(market, restriction, alpha, budget):
    """The same set of reweightings as a ModelRisk and as cone constraints."""
    q, constraints = conic.reweightings(market.probabilities, budget, alpha)
    options = {}
    if "known" in restriction:
        options["known"] = {"index": market.mean[1] + 0.02}
        constraints.append(q @ market.returns[:, 1] == market.mean[1] + 0.02)
    if "untouched" in restriction:
        options["untouched"] = ["up"]
        constraints.append(q @ market.returns[:, 2] == market.mean[2])
    return ModelRisk(market, alpha=alpha, **options), q, constraints


def test_the_worst_normal_variance_is_the_reference_multiple():
    points = np.linspace(-12, 12, 2_401)
    model = ModelRisk(on_grid(points, stats.norm.pdf(points)))
    assert model.worst(Variance(points), 0.1).value == pytest.approx(1.772250, abs=1e-6)
    shrink = optimize.brentq(lambda k: (k - 1 - math.log(k)) / 2 - 0.1, 0.01, 1)
    assert model.best(Variance(points), 0.1).value == pytest.approx(shrink, rel=1e-7)
    assert model.worst(Expectation(points), 0.1).value == pytest.approx(math.sqrt(0.2))
    assert model.best(Expectation(points), 0.1).value == pytest.approx(-math.sqrt(0.2))


def test_the_worst_laplace_cvar_is_the_reference():
    points = np.arange(-20, 70, 0.001)
    worst = ModelRisk(on_grid(points, stats.laplace.pdf(points))).worst(CVaR(points), 0.044541)
    assert worst.nominal == pytest.approx(3.30259, abs=1e-5)
    assert worst.value == pytest.approx(5.68842, abs=3e-5)
    assert worst.theta == pytest.approx(0.03, rel=1e-4)
    assert worst.scenarios.value_at_risk([-1.0]) == pytest.approx(3.18842, abs=1e-3)


@pytest.mark.parametrize("alpha", [2.0, 3.0])
def test_alpha_divergence_fattens_a_pareto_tail_by_the_reference_amount(alpha):
    index = 0.2
    points = np.exp(np.linspace(0, 25, 20_000))
    worst = ModelRisk(on_grid(points, points ** (-1 / index)), alpha=alpha).worst(
        Expectation(points), 0.05
    )
    far = (points > 1e5) & (points < 1e9)
    changed = worst.scenarios.probabilities[far]
    estimate = hill(points[far], 0.5, changed / changed.sum()).index
    assert estimate == pytest.approx(index * (alpha - 1) / (alpha - 1 - index), rel=0.01)


def test_the_worst_chance_of_many_defaults_is_the_reference():
    factor, weights = np.polynomial.hermite_e.hermegauss(150)
    chance = stats.norm.cdf((stats.norm.ppf(0.01) + 0.5 * factor) / math.sqrt(0.75))
    defaults = np.arange(101.0)
    market = on_grid(defaults, stats.binom.pmf(defaults[:, None], 100, chance) @ weights)
    worst = ModelRisk(market).worst(TailProbability(defaults, above=5), 0.1)
    assert worst.nominal == pytest.approx(0.0370, abs=5e-5)
    tilted = worst.nominal * math.exp(worst.theta)
    assert worst.value == pytest.approx(tilted / (tilted + 1 - worst.nominal))
    assert worst.divergence == pytest.approx(0.1)


RESTRICTIONS = ["none", "known", "untouched", "known, untouched"]


@pytest.mark.parametrize(
    ("seed", "alpha", "budget", "restriction"),
    [
        *((0, 1, 0.03, restriction) for restriction in RESTRICTIONS),
        *((1, 1, 0.3, restriction) for restriction in RESTRICTIONS),
        *((3, 2, 0.5, restriction) for restriction in RESTRICTIONS),
        (2, 1, 6.0, "none"),
        (2, 1, 6.0, "known"),
        (4, 1.5, 0.05, "untouched"),
        (5, 3, 0.2, "known"),
    ],
)
def test_extremes_agree_with_a_conic_solver(seed, alpha, budget, restriction):
    market = random_market(seed)
    losses = market.losses({"book": 1.0})
    model, q, constraints = restricted(market, restriction, alpha, budget)
    tail = cp.Variable(len(losses), nonneg=True)
    in_tail = [cp.sum(tail) == 1, 0.2 * tail <= q]
    cases = [
        (model.worst, Expectation(losses), cp.Maximize(q @ losses), []),
        (model.best, Expectation(losses), cp.Minimize(q @ losses), []),
        (model.worst, Variance(losses), cp.Maximize(q @ losses**2 - (q @ losses) ** 2), []),
        (model.worst, CVaR(losses, 0.8), cp.Maximize(tail @ losses), in_tail),
    ]
    for find, figure, objective, more in cases:
        extreme = find(figure, budget)
        expected = conic.solve(objective, constraints + more)
        assert extreme.value == pytest.approx(expected, rel=2e-5, abs=1e-6)
        q.value = extreme.scenarios.probabilities
        assert max(np.max(constraint.violation()) for constraint in constraints) < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_best_cvar_and_variance_beat_a_scan_over_every_pivot(seed):
    # Two humps, so that the search has more than one valley.
    rng = np.random.default_rng(seed)
    losses = rng.normal(size=40) + 8 * (rng.random(40) < 0.45)
    model = ModelRisk(Scenarios(losses))

    def least(score):
        return model.best(Expectation(score), 0.4).value

    scan = min(t + least(np.maximum(losses - t, 0)) / 0.3 for t in losses)
    assert model.best(CVaR(losses, 0.7), 0.4).value == pytest.approx(scan, rel=1e-9)
    scan = min(least((losses - centre) ** 2) for centre in np.linspace(-2, 10, 120))
    assert scan - 0.01 < model.best(Variance(losses), 0.4).value <= scan + 1e-8


@pytest.mark.parametrize("alpha", [1, 2])
@pytest.mark.parametrize("budget", [0, 1e-8, 0.02, 50])
@pytest.mark.parametrize("seed", range(4))
def test_the_quick_adversary_agrees_with_the_general_one(seed, budget, alpha):
    market = random_market(seed, 200)
    some = market.probabilities * (np.arange(200) % 5 > 0)
    market = market.with_probabilities(some / some.sum())
    losses = market.losses({"book": 1.0})
    worst = worst_cvar_probabilities(losses, market.probabilities, 0.9, budget, alpha)
    # A constant that is left untouched restricts nothing, and takes the general path.
    general = ModelRisk(market, alpha=alpha, untouched=[np.ones(200)])
    assert cvar(losses, 0.9, worst) == pytest.approx(general.worst(CVaR(losses, 0.9), budget).value)
    assert not worst[::5].any()


def test_an_untouched_continuous_variable_keeps_its_quantiles():
    market = Scenarios(np.random.default_rng(0).normal(size=(2_000, 2)), ["A", "B"])
    worst = ModelRisk(market, untouched=["A"]).worst(CVaR(market.losses([1, 1])), 0.05)
    by_rank = worst.scenarios.probabilities[np.argsort(market.returns[:, 0])]
    assert by_rank.reshape(20, 100).sum(axis=1) == pytest.approx(np.full(20, 0.05))
    assert worst.nominal < worst.value


def test_the_curve_widens_from_the_nominal_value():
    market = random_market(0)
    figure = CVaR(market.losses({"book": 1.0}), 0.8)
    best, worst = ModelRisk(market).curve(figure, [0, 0.01, 0.05, 0.2])
    assert best[0] == worst[0] == pytest.approx(market.cvar({"book": 1.0}, 0.8))
    assert (np.diff(worst) > 0).all()
    assert (np.diff(best) < 0).all()


@pytest.mark.parametrize("kind", [Expectation, Variance, CVaR])
def test_the_covering_budget_undoes_the_worst_case(kind):
    market = random_market(2, 500)
    model, figure = ModelRisk(market), kind(market.losses({"book": 1.0}))
    worst = model.worst(figure, 0.02)
    assert model.covering_budget(figure, worst.value) == pytest.approx(0.02)
    assert model.covering_budget(figure, worst.nominal - 0.1) == 0
    assert model.covering_budget(figure, 1e6) == math.inf


def test_a_budget_that_reaches_the_largest_scenario_warns():
    losses = np.random.default_rng(0).standard_t(4, 5_000)
    model = ModelRisk(Scenarios(losses))
    assert model.worst(CVaR(losses), 0.002).warning is None
    worst = model.worst(CVaR(losses), 1.0)
    assert worst.value == pytest.approx(losses.max())
    assert worst.divergence == pytest.approx(stats.entropy([0.05, 0.95], [2e-4, 1 - 2e-4]))
    assert "about 1 scenario," in worst.warning


def test_a_nearly_impossible_scenario_gets_just_the_budget():
    market = Scenarios([0.0, -1.0], probabilities=[1.0, 1e-43])
    worst = ModelRisk(market).worst(CVaR([0.0, 1.0]), 0.3)
    assert stats.entropy(worst.scenarios.probabilities, [1.0, 1e-43]) == pytest.approx(0.3)
    quick = worst_cvar_probabilities(np.array([0.0, 1.0]), market.probabilities, 0.95, 0.3)
    assert quick == pytest.approx(worst.scenarios.probabilities)


@pytest.mark.parametrize("kind", [Expectation, Variance, CVaR])
def test_a_constant_has_no_model_risk(kind):
    model, figure = ModelRisk(Scenarios(np.arange(7.0))), kind(np.full(7, 0.1))
    expected = pytest.approx(0 if kind is Variance else 0.1)
    assert model.worst(figure, 0.5).value == expected
    assert model.best(figure, 0.5).value == expected


@pytest.mark.parametrize("alpha", [1, 2])
def test_impossible_knowledge_is_refused(alpha):
    market = random_market(0)
    with pytest.raises(TailError, match="No reweighting"):
        ModelRisk(market, alpha=alpha, known={"index": 100.0})
    with pytest.raises(TailError, match="No reweighting"):
        ModelRisk(market, alpha=alpha, known={"up": 0.9}, untouched=["up"])
    with pytest.raises(TailError, match="alone need a budget"):
        ModelRisk(market, alpha=alpha, known={"index": 1.0}).worst(CVaR(np.arange(60)), 0.001)
    with pytest.raises(TailError, match="almost nothing to reweight"):
        ModelRisk(market, alpha=alpha, untouched=["book", "index"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda market: ModelRisk(market, alpha=0.5), "alpha"),
        (lambda market: ModelRisk(market, known={"indx": 0}), "Did you mean 'index'"),
        (lambda market: ModelRisk(market).worst(CVaR(np.arange(60)), -1), "budget"),
        (lambda market: ModelRisk(market).worst(CVaR(np.arange(9)), 0.1), "60 scenarios"),
        (lambda market: ModelRisk(market).worst(np.arange(60), 0.1), "Wrap the values"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(random_market(0))
