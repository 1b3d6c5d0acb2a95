from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from risk import InputError
from risk.tails import (
    acerbi_szekely,
    christoffersen,
    diebold_mariano,
    fz0_loss,
    kupiec,
    traffic_light,
)

LEVEL = 0.975


def t_forecast(freedom, level=LEVEL):
    var = stats.t.ppf(level, freedom)
    return var, stats.t.pdf(var, freedom) * (freedom + var**2) / (freedom - 1) / (1 - level)


def rejection_rate(test, draw, trials=400):
    rng = np.random.default_rng(1)
    return np.mean([test(draw(rng)).outcome in ("fail", "warn") for _ in range(trials)])


def breaches_at(days, periods):
    losses = np.zeros(periods)
    losses[list(days)] = 1.0
    return losses


VAR, CVAR = t_forecast(5)
VAR_95, _ = t_forecast(5, 0.95)
TESTS = {
    "kupiec": lambda losses: kupiec(losses, VAR, LEVEL),
    "traffic_light": lambda losses: traffic_light(losses, VAR, LEVEL),
    "acerbi_szekely": lambda losses: acerbi_szekely(losses, VAR, CVAR, LEVEL),
    # At 0.975 about one repeat is expected, too coarse a count for any test to reject 5% exactly.
    "christoffersen": lambda losses: christoffersen(losses, VAR_95),
}


@pytest.mark.parametrize("name", TESTS)
def test_a_right_model_is_rejected_about_one_time_in_twenty(name):
    rate = rejection_rate(TESTS[name], lambda rng: rng.standard_t(5, 2_000), trials=800)
    assert 0.025 < rate < 0.075


@pytest.mark.parametrize("name", ["kupiec", "traffic_light", "acerbi_szekely"])
def test_an_understated_model_is_rejected(name):
    assert rejection_rate(TESTS[name], lambda rng: 1.6 * rng.standard_t(5, 1_000), 100) > 0.9


def test_a_model_that_understates_stormy_spells_fails_christoffersen():
    volatility = np.tile(np.repeat([0.6, 2.2], [180, 20]), 20)
    rate = rejection_rate(
        TESTS["christoffersen"], lambda r: volatility * r.standard_t(5, 4_000), 100
    )
    assert rate > 0.85


def test_a_right_var_with_too_thin_a_tail_passes_kupiec_and_fails_acerbi_szekely():
    losses = np.random.default_rng(0).standard_t(3, 20_000)
    var, _ = t_forecast(3)
    normal_cvar = var * stats.norm.pdf(stats.norm.ppf(LEVEL)) / (1 - LEVEL) / stats.norm.ppf(LEVEL)
    assert kupiec(losses, var, LEVEL).outcome == "pass"
    assert acerbi_szekely(losses, var, normal_cvar, LEVEL).outcome == "fail"


def test_kupiec_is_the_binomial_likelihood_ratio():
    result = kupiec(breaches_at(range(40), 1_000), 0.5, LEVEL)
    expected = 2 * (stats.binom.logpmf(40, 1000, 0.04) - stats.binom.logpmf(40, 1000, 0.025))
    assert result.statistic == pytest.approx(expected)
    assert result.p_value == pytest.approx(stats.chi2.sf(expected, 1), rel=0.25)
    assert "overstated" in kupiec(np.zeros(1_000), 0.5, LEVEL).verdict


def test_christoffersen_matches_a_count_over_every_order():
    def ratio(days):
        hit = breaches_at(days, 14).astype(int)
        table = np.bincount(2 * hit[:-1] + hit[1:], minlength=4).reshape(2, 2)
        expected = np.outer(table.sum(1), table.sum(0)) / 13
        return 2 * sum(
            n * np.log(n / e) for n, e in zip(table.flat, expected.flat, strict=True) if n
        )

    everything = np.array([ratio(days) for days in combinations(range(14), 5)])
    for days in [(0, 1, 2, 7, 13), (2, 3, 4, 5, 6), (1, 3, 5, 8, 13)]:
        result = christoffersen(breaches_at(days, 14), 0.5)
        assert result.statistic == pytest.approx(ratio(days))
        assert result.p_value == pytest.approx(np.mean(everything >= ratio(days) - 1e-9))


@pytest.mark.parametrize(
    ("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light_has_the_basel_zones_for_the_latest_year(count, zone):
    losses = np.concatenate([np.ones(30), breaches_at(range(count), 250)])
    assert traffic_light(losses, 0.5, 0.99).verdict.startswith(zone)


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("periods", [0, 1, 40])
def test_a_short_quiet_sample_is_too_few_and_not_a_pass(name, periods):
    result = TESTS[name](np.zeros(periods))
    assert (result.outcome, result.statistic, result.p_value) == ("too few", None, None)
    assert result.verdict.startswith("too few observations")


@pytest.mark.parametrize("name", ["kupiec", "traffic_light", "acerbi_szekely"])
def test_a_short_sample_full_of_breaches_is_enough_to_fail(name):
    assert TESTS[name](10 * breaches_at(range(12), 30)).outcome == "fail"


def test_fz0_is_the_published_formula_and_is_lowest_for_the_true_forecast():
    losses = stats.t.ppf((np.arange(50_000) + 0.5) / 50_000, 5)
    y, v, s = -losses, -VAR, -CVAR
    published = -1.0 * (y <= v) * (v - y) / ((1 - LEVEL) * s) + v / s + np.log(-s) - 1
    assert fz0_loss(losses, VAR, CVAR, LEVEL) == pytest.approx(published)
    for a, b in [(0.9, 1), (1.1, 1), (1, 0.9), (1, 1.1)]:
        assert fz0_loss(losses, a * VAR, b * CVAR, LEVEL).mean() > published.mean()


def test_diebold_mariano_keeps_its_size_under_serial_correlation():
    def overlapping(rng):
        return np.convolve(rng.normal(size=1_004), np.ones(5), "valid")

    assert 0.025 < rejection_rate(lambda d: diebold_mariano(d, 0.0), overlapping, 800) < 0.075


def test_diebold_mariano_prefers_the_true_forecast_to_an_understated_one():
    losses = np.random.default_rng(0).standard_t(5, 2_000)
    true, low = (fz0_loss(losses, k * VAR, k * CVAR, LEVEL) for k in (1.0, 0.6))
    assert diebold_mariano(true, low).verdict == "the first forecasts better"
    assert diebold_mariano(low, true).verdict == "the second forecasts better"
    assert diebold_mariano(true, true).verdict == "the forecasts are the same"
    assert diebold_mariano(true[:20], low[:20]).outcome == "too few"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kupiec([1, 2, 3], [1, 2]), "one value per period"),
        (lambda: kupiec([1, np.nan], 1), "finite"),
        (lambda: fz0_loss([1], -0.02, -0.03), "positive losses"),
        (lambda: acerbi_szekely([1], 0.03, 0.02), "right way round"),
    ],
)
def test_bad_forecasts_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
