import math

import numpy as np
import pytest
from scipy import stats

from risk import Scenarios
from risk.tails import compare_tails

QUANTILES = (np.arange(20_000) + 0.5) / 20_000


def test_the_methods_agree_on_a_normal_sample_which_is_not_fragile():
    sample = Scenarios(stats.norm.ppf(QUANTILES, 0.001, 0.01), ["X"])
    tails = compare_tails(sample, {"X": 2.0}, model=Scenarios(3 * sample.returns, ["X"]))
    expected = 2 * (-0.001 + 0.01 * 2.062713)
    assert [tails.empirical, tails.gaussian] == pytest.approx([expected] * 2, rel=1e-3)
    assert tails.fitted == pytest.approx(3 * tails.empirical)
    # A Pareto tail fitted to the normal's worst tenth has index 0.29, and overstates it.
    start = stats.norm.ppf(0.9)
    index = stats.norm.expect(lambda x: np.log(x / start), lb=start, conditional=True)
    assert tails.hill == pytest.approx(
        2 * (-0.001 + 0.01 * start * 2**index / (1 - index)), rel=1e-3
    )
    assert tails.tail_bounds.cvar().lower < tails.empirical < tails.upper_bound
    assert tails.upper_bound < tails.bounds.largest_cvar()
    assert tails.risk_gap == tails.hill - tails.upper_bound > 0
    assert not tails.is_fragile
    assert tails.notes == ()


def test_a_heavy_tail_is_fragile():
    tails = compare_tails(Scenarios(stats.t.ppf(QUANTILES, 1.5)), [1.0])
    assert tails.risk_gap > 0
    assert tails.is_fragile


def test_a_tail_without_a_mean_says_so():
    tails = compare_tails(Scenarios(stats.t.ppf(QUANTILES[5::10], 0.8)[::-1] * 1e-4), [1.0])
    assert tails.hill == math.inf
    assert tails.is_fragile
    assert "infinite" in tails.notes[0]


@pytest.mark.parametrize("returns", [np.linspace(-0.02, 0.02, 12), np.zeros(500)])
def test_a_sample_without_a_tail_gives_reasons_and_no_numbers(returns):
    tails = compare_tails(Scenarios(returns), [1.0])
    assert [tails.hill, tails.tail_index, tails.upper_bound, tails.risk_gap] == [None] * 4
    assert any("Too few tail points" in note for note in tails.notes)
    assert not tails.is_fragile
