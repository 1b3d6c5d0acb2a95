"""Time Entropy Pooling: five mean views on 100,000 scenarios, beside fortitudo.tech.

Run `python benchmarks/views.py` with the `bench` extra. Times are the best of several, in CPU time.
"""

import time
from importlib.util import find_spec

import numpy as np
from threadpoolctl import threadpool_limits

from risk import Scenarios
from risk.views import apply_views, entropy_pool


def market(count, width):
    rng = np.random.default_rng(0)
    returns = 0.03 * (rng.standard_t(5, (count, width)) + rng.standard_t(5, (count, 1)))
    return Scenarios(returns, [f"A{index}" for index in range(width)])


def timed(work, repeats=7):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return 1000 * min(seconds), result


def five_means():
    prior = market(100_000, 10)
    p, rows = prior.probabilities, prior.returns[:, :5].T.copy()
    targets = np.array([0.01, -0.01, 0.005, 0.0, 0.02])
    views = [f"mean(A{index}) == {target}" for index, target in enumerate(targets)]
    contenders = {
        "apply_views, from text": lambda: apply_views(prior, views).probabilities,
        "entropy_pool": lambda: entropy_pool(p, (rows, targets)),
    }
    if find_spec("fortitudo"):
        from fortitudo.tech import entropy_pooling

        matrix, sides = np.vstack([np.ones(len(p)), rows]), np.append(1.0, targets)[:, None]
        contenders["fortitudo.tech"] = lambda: entropy_pooling(p[:, None], matrix, sides)[:, 0]
    else:
        print('fortitudo.tech is not installed: pip install ".[bench]"')
    print("Five mean views on 100,000 scenarios")
    for name, work in contenders.items():
        milliseconds, q = timed(work)
        miss = np.abs(rows @ q - targets).max()
        print(f"  {name:28}{milliseconds:8.1f} ms   largest miss {miss:.0e}")


def each_kind():
    prior = market(5_000, 20)
    print("One date of a backtest: 5,000 scenarios of 20 assets")
    for name, views in {
        "ranking of five means": [" >= ".join(f"mean(A{index})" for index in range(5))],
        "mean, vol and corr": ["mean(A0) == 1%", "vol(A0) == 1.2*prior", "corr(A0, A1) == 0.3"],
        "CVaR up": ["cvar(A0, 0.95) == 1.5*prior"],
        "CVaR down": ["cvar(A0, 0.95) == 0.8*prior"],
    }.items():
        print(f"  {name:28}{timed(lambda views=views: apply_views(prior, views))[0]:8.1f} ms")


if __name__ == "__main__":
    with threadpool_limits(1):
        five_means()
        each_kind()
