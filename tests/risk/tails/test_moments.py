import math

import numpy as np
import pytest
from scipy.optimize import linprog

from risk import InputError, cvar, value_at_risk
from risk.tails import MomentBounds, TailError

GRID = np.linspace(-15, 15, 601)


@pytest.mark.parametrize(
    ("moments", "tail_moments", "at_95", "at_99"),
    [
        (2, 0, (0.10, 4.358), (0.10, 9.950)),
        (4, 0, (0.646, 3.274), (0.931, 5.462)),
        (4, 3, (1.830, 2.282), (2.703, 4.395)),
    ],
)
def test_bounds_on_amd_are_the_reference(real_data, moments, tail_moments, at_95, at_99):
    path = real_data / "reference" / "amd_ewma_standardised_losses.csv"
    losses = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    bounds = MomentBounds.of_sample(losses, moments=moments, tail_moments=tail_moments, grid=GRID)
    assert bounds.cvar(0.95) == pytest.approx(at_95, abs=5e-4)
    assert bounds.cvar(0.99) == pytest.approx(at_99, abs=5e-4)


@pytest.mark.parametrize("level", [0.9, 0.99, 0.999])
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e6])
def test_two_moments_give_cantellis_bound_in_any_unit(level, unit):
    losses = unit * (3 + np.random.default_rng(0).normal(size=100))
    bounds = MomentBounds.of_sample(losses, moments=2)
    expected = losses.mean() + losses.std() * math.sqrt(level / (1 - level))
    assert bounds.largest_cvar(level) == pytest.approx(expected, rel=1e-4)
    assert bounds.value_at_risk(level).upper == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("seed", range(25))
def test_any_distribution_on_the_grid_lies_inside_its_bounds(seed):
    rng = np.random.default_rng(seed)
    grid = np.sort(rng.normal(0, 3, 60))
    probabilities = rng.dirichlet(np.full(60, rng.choice([0.1, 1.0])))
    level, threshold = rng.uniform(0.6, 0.99), grid[rng.integers(35, 50)]
    moments = [probabilities @ grid**k for k in range(1, rng.integers(2, 6))]
    tail = [probabilities @ (grid**k * (grid > threshold)) for k in range(rng.integers(0, 4))]
    bounds = MomentBounds(grid, moments, tail, threshold)
    lower, upper = bounds.cvar(level)
    assert lower - 1e-6 <= cvar(grid, level, probabilities) <= upper + 1e-6
    lower, upper = bounds.value_at_risk(level)
    assert lower <= value_at_risk(grid, level, probabilities) <= upper


@pytest.mark.parametrize("seed", range(3))
def test_bounds_equal_a_plain_scan_of_linear_programs(seed):
    rng = np.random.default_rng(seed)
    grid = np.linspace(-4, 4, 33)
    rows = np.vander(grid, 5, increasing=True).T
    targets = rows @ rng.dirichlet(np.exp(-np.abs(grid)))

    def least(cost):
        return linprog(cost, A_eq=rows, b_eq=targets).fun

    bounds = MomentBounds(grid, targets[1:])
    smallest = min(t + least(np.maximum(grid - t, 0)) / 0.1 for t in grid)
    assert bounds.cvar(0.9).lower == pytest.approx(smallest)
    assert bounds.value_at_risk(0.9) == (
        next(t for t in grid if -least(-1.0 * (grid <= t)) >= 0.9),
        next(t for t in grid if least(1.0 * (grid <= t)) >= 0.9),
    )


def test_the_worst_distribution_has_the_moments_and_attains_the_bound():
    bounds = MomentBounds(GRID, [0.1, 1.0, 0.5, 6.0])
    worst = bounds.worst_distribution(0.95)
    losses = worst.losses([1.0])
    assert [worst.probabilities @ losses**k for k in (1, 2, 3, 4)] == pytest.approx(
        [0.1, 1, 0.5, 6]
    )
    assert cvar(losses, 0.95, worst.probabilities) == pytest.approx(bounds.cvar(0.95).upper)


@pytest.mark.parametrize("freedom", [1.0, 2.5, 30])
@pytest.mark.parametrize("count", [150, 3_000])
def test_more_knowledge_tightens_the_bounds_around_a_sample(freedom, count):
    losses = 0.01 * np.random.default_rng(count).standard_t(freedom, count)
    two, four, tail = (
        MomentBounds.of_sample(losses, moments=m, tail_moments=t, grid=301).cvar()
        for m, t in [(2, 0), (4, 0), (4, 3)]
    )
    nested = [two.lower, four.lower, tail.lower, cvar(losses), tail.upper, four.upper, two.upper]
    assert np.diff(nested).min() > -1e-3 * losses.std()


@pytest.mark.parametrize("moments", [[0, -1], [20], [0, 1, 0, 0.5], [0, 400]])
def test_moments_that_nothing_on_the_grid_has_are_refused(moments):
    bounds = MomentBounds(GRID, moments)
    for figure in (bounds.cvar, bounds.value_at_risk, bounds.worst_distribution):
        with pytest.raises(TailError, match="No distribution on the grid"):
            figure()


def test_samples_without_a_tail_are_refused():
    with pytest.raises(TailError, match="Too few tail points"):
        MomentBounds.of_sample(np.arange(50), tail_moments=3)
    with pytest.raises(TailError, match="same in every scenario"):
        MomentBounds.of_sample(np.full(50, 0.1))
    with pytest.raises(InputError, match="threshold"):
        MomentBounds(GRID, [0, 1], [0.1])


def test_bounds_move_with_a_loss_that_lies_far_from_zero():
    losses = np.random.default_rng(0).standard_t(5, 500)
    near, far = (MomentBounds.of_sample(losses + x, tail_moments=3, grid=61) for x in (0, 1e5))
    assert np.subtract(far.cvar(0.99), 1e5) == pytest.approx(near.cvar(0.99), abs=1e-5)
    assert np.subtract(far.value_at_risk(), 1e5) == pytest.approx(near.value_at_risk(), abs=1e-5)
