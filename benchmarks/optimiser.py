"""Time the optimiser against the full linear program in HiGHS, and check that they agree.

    python benchmarks/optimiser.py [least | limits | resamples | wide | long | first-order]...

Times are medians of process CPU time on one thread, after the kernels are compiled.
"""

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from risk import Scenarios
from risk.optimize import (
    Bounds,
    Budget,
    Constraint,
    CVaRLimit,
    MaxReturn,
    MinCVaR,
    Objective,
    Problem,
    Solution,
    optimize,
)

Result = TypeVar("Result")
LONG_ONLY: list[Constraint] = [Budget(), Bounds(0.0, 1.0)]


def heavy_tailed(count: int, assets: int, seed: int = 0) -> Scenarios:
    """Monthly returns from four factors and a Student t with five degrees of freedom."""
    rng = np.random.default_rng(seed)
    loadings = np.vstack([rng.uniform(0.4, 1, assets), rng.normal(0, 0.3, (3, assets))])
    shocks = 0.7 * rng.standard_normal((count, assets))
    shocks += rng.standard_normal((count, 4)) @ loadings
    shocks *= np.sqrt(5 / rng.chisquare(5, (count, 1)))
    shocks *= rng.uniform(0.03, 0.06, assets)
    shocks += rng.uniform(0, 0.012, assets)
    return Scenarios(np.expm1(shocks.clip(-1, 1, out=shocks), out=shocks))


def two_limits(market: Scenarios) -> list[Constraint]:
    equal = np.full(len(market.names), 1 / len(market.names))
    risk = market.cvar(equal)
    return [*LONG_ONLY, CVaRLimit(0.9 * risk), CVaRLimit(0.2 * risk, relative_to=equal)]


def timed(work: Callable[[], Result], repeats: int) -> tuple[float, Result]:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return statistics.median(times), result


def show(work: str, seconds: float, note: str = "") -> None:
    print(f"{work:<44}{seconds * 1e3:>11.2f} ms   {note}", flush=True)


def against(seconds: float, ours: object, reference: Callable[[], Solution]) -> str:
    slow, exact = timed(reference, 1)
    assert isinstance(ours, Solution), ours
    error = abs(ours.objective / exact.objective - 1)
    if error > 1e-7:
        raise SystemExit(f"The objectives differ: {ours.objective} against {exact.objective}.")
    return f"HiGHS {slow:.2f} s, {slow / seconds:,.0f}x, objectives differ by {error:.0e}"


def compare(work: str, market: Scenarios, objective: Objective, rules: list[Constraint]) -> None:
    solve = partial(optimize, market, objective, rules)
    seconds, ours = timed(solve, 5)
    # The full program takes minutes at 500 assets.
    is_small = len(market.names) <= 100
    note = against(seconds, ours, partial(solve, solver="highs")) if is_small else ""
    show(f"{work}, {len(market):,} by {len(market.names)}", seconds, note)


def least() -> None:
    for assets in (20, 100, 500):
        compare("min CVaR", heavy_tailed(10_000, assets), MinCVaR(), LONG_ONLY)


def limits() -> None:
    for assets in (20, 100):
        market = heavy_tailed(10_000, assets)
        compare("CVaR and tracking limits", market, MaxReturn(), two_limits(market))


def resamples() -> None:
    market = heavy_tailed(10_000, 20)
    problem = Problem(market, MaxReturn(), two_limits(market))
    means = np.random.default_rng(1).multivariate_normal(market.mean, market.covariance / 36, 200)
    seconds, found = timed(partial(problem.solve_many, means, start=problem.solve()), 3)
    full = Problem(market, MaxReturn(), problem.constraints, solver="highs")
    note = against(seconds / 200, found[0], partial(full.solve, means[0]))
    show("each of 200 resamples, 10,000 by 20", seconds / 200, note)


def wide() -> None:
    market = heavy_tailed(20_000, 1269)
    product, _ = timed(lambda: market.returns.T @ market.returns, 1)
    seconds, _ = timed(partial(optimize, market, MinCVaR(), [Budget(), Bounds(-0.05, 0.05)]), 1)
    show("min CVaR, 20,000 by 1,269, long-short", seconds, f"{seconds / product:.0f} times R'R")


def long() -> None:
    times = [
        timed(partial(optimize, heavy_tailed(count, 50), MinCVaR(), LONG_ONLY), 3)[0]
        for count in (100_000, 1_000_000)
    ]
    show("min CVaR, 100,000 by 50", times[0])
    show("min CVaR, 1,000,000 by 50", times[1], f"{times[1] / times[0]:.1f} times as long")


def first_order() -> None:
    for count, assets in ((10_000, 20), (10_000, 100), (10_000, 500), (100_000, 50)):
        solve = partial(optimize, heavy_tailed(count, assets), MinCVaR(), LONG_ONLY)
        for solver in ("interior_point", "accelerated", "gradient_flow"):
            seconds, found = timed(partial(solve, solver=solver), 1)
            note = "exact" if found.gap is None else f"gap {found.gap / found.objective:.0e}"
            show(f"{solver}, {count:,} by {assets}", seconds, note)


def main() -> None:
    works = (least, limits, resamples, wide, long, first_order)
    by_name = {work.__name__.replace("_", "-"): work for work in works}
    chosen = sys.argv[1:] or list(by_name)
    if not set(chosen) <= set(by_name):
        raise SystemExit(f"Choose from: {', '.join(by_name)}.")
    for solver in ("auto", "highs", "accelerated"):
        optimize(heavy_tailed(500, 5), MinCVaR(), LONG_ONLY, solver=solver)
    with threadpool_limits(1):
        for name in chosen:
            by_name[name]()


if __name__ == "__main__":
    main()
