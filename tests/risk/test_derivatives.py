import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from risk import InputError, Scenarios
from risk.derivatives import (
    add_instruments,
    european_option,
    future,
    option_price,
    zero_coupon_bond,
)
from risk.optimize import Bounds, Budget, CVaRLimit, MaxReturn, MinCVaR, optimize
from risk.resampling import redraw_means, redraw_views

ONE_YEAR = {"maturity": 1.0, "horizon": 1.0}


@pytest.mark.parametrize("kind", ["call", "put"])
def test_an_option_at_the_money_forward_has_the_reference_market_value(kind):
    option = european_option(kind, [0.0], strike=1.0, volatility=0.15, **ONE_YEAR)
    assert option.market_value == pytest.approx(0.059785288, abs=1e-9)


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize("strike", [70, 100, 125])
def test_the_price_is_the_discounted_mean_payoff(kind, sign, strike):
    spot, years, volatility, rate, payout = 100, 1.5, 0.3, 0.04, 0.015
    centre, spread = (rate - payout - volatility**2 / 2) * years, volatility * np.sqrt(years)
    mean, _ = quad(
        lambda z: max(sign * (spot * np.exp(centre + spread * z) - strike), 0) * norm.pdf(z),
        -10,
        10,
        points=[(np.log(strike / spot) - centre) / spread],
    )
    price = option_price(kind, spot, strike, years, volatility, rate, payout)
    assert price == pytest.approx(np.exp(-rate * years) * mean, rel=1e-9)


def test_prices_at_the_edges_are_their_limits():
    assert option_price("put", [0.0, 0.8, 1.0, 1.2], 1.0, 0.0, 0.2) == pytest.approx([1, 0.2, 0, 0])
    assert option_price("put", 0.0, 1.0, 2.0, 0.2, 0.05) == pytest.approx(np.exp(-0.1))
    assert option_price("call", 1.0, 1.0, 1.0, 0.0, 0.05) == pytest.approx(1 - np.exp(-0.05))


def test_call_less_put_is_the_underlying_less_a_bond_in_every_scenario():
    rng = np.random.default_rng(0)
    returns, rates = rng.normal(0, 0.1, 50), rng.normal(0.03, 0.01, 50)
    times = {"maturity": 2.0, "horizon": 0.25, "rate": 0.03}
    terms = {"strike": 1.1, "volatility": 0.2, "horizon_rate": rates, **times}
    terms["horizon_volatility"] = rng.uniform(0.1, 0.5, 50)
    call, put = (european_option(kind, returns, **terms) for kind in ("call", "put"))
    lent = 1.1 * np.exp(-0.03 * 2)
    assert call.market_value - put.market_value == pytest.approx(1 - lent)
    bond = zero_coupon_bond(rates, **times)
    assert call.pnl - put.pnl == pytest.approx(returns - lent * bond.pnl)


def test_an_option_gains_when_implied_volatility_rises():
    terms = {"strike": 1.0, "maturity": 1.0, "horizon": 0.0, "volatility": 0.2}
    option = european_option("put", [0, 0], horizon_volatility=[0.2, 0.3], **terms)
    assert option.pnl == pytest.approx([0, 2 * (norm.cdf(0.15) - norm.cdf(0.1))])


def test_a_stock_hedged_with_its_future_earns_the_rate():
    stock = Scenarios(np.random.default_rng(1).normal(0.08, 0.2, 200), ["stock"])
    hedge = future(stock.returns, rate=0.04, **ONE_YEAR)
    market, values = add_instruments(stock, {"future": hedge})
    rules = [Budget(1.0, values), Bounds(-2.0, 2.0)]
    best = optimize(market, MinCVaR(), rules)
    assert best.exposures == pytest.approx([1, -1], abs=1e-6)
    assert best.objective == pytest.approx(-np.expm1(0.04))


def test_a_bond_held_to_maturity_earns_its_yield_whatever_rates_do():
    bond = zero_coupon_bond([-0.01, 0.2], rate=0.03, **ONE_YEAR)
    assert bond.pnl == pytest.approx(np.expm1([0.03, 0.03]))


@pytest.fixture(scope="module")
def overlays():
    rng = np.random.default_rng(2)
    returns = np.expm1(rng.normal([0.06, 0.02], [0.17, 0.04], (2000, 2)))
    plain = Scenarios(returns, ["equity", "bonds"])
    options = {
        name: european_option(name, returns[:, 0], strike=strike, volatility=0.15, **ONE_YEAR)
        for name, strike in (("put", 0.95), ("call", 1.05))
    }
    return plain, *add_instruments(plain, options)


def test_put_and_call_overlays_earn_more_at_the_same_cvar(overlays):
    plain, market, values = overlays
    limit = CVaRLimit(0.10)
    without = optimize(plain, MaxReturn(), [Budget(), Bounds(), limit])
    bounds = Bounds([0, 0, -0.5, -0.5], [1, 1, 0.5, 0.5])
    best = optimize(market, MaxReturn(), [Budget(1.0, values), bounds, limit])
    equity, bonds, puts, calls = best.exposures
    assert min(abs(puts), abs(calls)) > 0.01
    assert best.expected_return > without.expected_return + 0.005

    # The same book, valued from what each position pays at expiry.
    price, bond_price = 1 + plain.returns.T
    wealth = equity * price + bonds * bond_price
    wealth += puts * np.maximum(0.95 - price, 0) + calls * np.maximum(price - 1.05, 0)
    assert wealth.mean() - 1 == pytest.approx(best.expected_return)
    assert 1 - np.sort(wealth)[:100].mean() == pytest.approx(0.10)


def test_views_on_underlyings_keep_options_within_what_their_payoffs_allow(overlays):
    _, market, values = overlays
    rng = np.random.default_rng(3)
    pooled = redraw_views(market, 30, 1, rng, ["equity", "bonds"]).probabilities @ market.returns
    assert (pooled[:, 2:] >= -values[2:]).all()
    assert np.corrcoef(pooled[:, 0], pooled[:, 3])[0, 1] > 0.9
    assert (redraw_means(market, 30, 1, rng).means[:, 2:] < -values[2:]).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "straddle"}, "'call' or a 'put'"),
        ({"returns": [-1.5]}, "below -1"),
        ({"returns": [np.nan]}, "NaN"),
        ({"returns": np.zeros((3, 2))}, "one value for each scenario"),
        ({"maturity": 0.5}, "comes before the horizon"),
        ({"volatility": -0.1}, "volatility cannot be negative"),
        ({"volatility": [0.1, 0.2]}, "horizon_volatility"),
        ({"horizon_rate": [0.1, 0.2, 0.3]}, "2 returns but horizon_rate has 3"),
    ],
)
def test_bad_terms_are_named(change, message):
    terms = {"kind": "put", "returns": [0.0, 0.1], "strike": 1.0, "volatility": 0.2, **ONE_YEAR}
    with pytest.raises(InputError, match=message):
        european_option(**terms | change)


def test_an_instrument_from_other_scenarios_is_refused():
    with pytest.raises(InputError, match="3 scenarios but the P&L of 'ES'"):
        add_instruments(Scenarios([0.0, 0.1, 0.2]), {"ES": future([0.0], **ONE_YEAR)})
