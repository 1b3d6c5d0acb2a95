"""Time Entropy Pooling: five mean views on 100,000 scenarios, beside fortitudo.tech.

python benchmarks/views.py [five-means | each-kind]...
"""

from functools import partial

import numpy as np
from measure import require, run_chosen, show, timed

from risk import Scenarios
from risk.views import apply_views, entropy_pool


def market(count, width):
    rng = np.random.default_rng(0)
    returns = 0.03 * (rng.standard_t(5, (count, width)) + rng.standard_t(5, (count, 1)))
    return Scenarios(returns, [f"A{index}" for index in range(width)])


def five_means():
    """Five mean views on 100,000 scenarios"""
    from fortitudo.tech import entropy_pooling

    prior = market(100_000, 10)
    p, rows = prior.probabilities, prior.returns[:, :5].T.copy()
    targets = np.array([0.01, -0.01, 0.005, 0.0, 0.02])
    views = [f"mean(A{index}) == {target}" for index, target in enumerate(targets)]
    matrix, sides = np.vstack([np.ones(len(p)), rows]), np.append(1.0, targets)[:, None]
    slow, theirs = timed(lambda: entropy_pooling(p[:, None], matrix, sides)[:, 0])
    show("fortitudo.tech", slow, note=f"largest miss {np.abs(rows @ theirs - targets).max():.0e}")
    for name, work in {
        "apply_views, from text": lambda: apply_views(prior, views).probabilities,
        "entropy_pool": lambda: entropy_pool(p, (rows, targets)),
    }.items():
        seconds, q = timed(work)
        miss = np.abs(rows @ q - targets).max()
        require(miss <= 1e-8 and np.abs(q - theirs).sum() < 1e-3, "The posteriors differ.")
        show(name, seconds, note=f"{slow / seconds:.1f}x, largest miss {miss:.0e}")


def each_kind():
    """Views on one date of a backtest, 5,000 scenarios of 20 assets"""
    prior = market(5_000, 20)
    for name, views in {
        "ranking of five means": [" >= ".join(f"mean(A{index})" for index in range(5))],
        "mean, vol and corr": ["mean(A0) == 1%", "vol(A0) == 1.2*prior", "corr(A0, A1) == 0.3"],
        "CVaR up": ["cvar(A0, 0.95) == 1.5*prior"],
        "CVaR down": ["cvar(A0, 0.95) == 0.8*prior"],
    }.items():
        show(name, timed(partial(apply_views, prior, views))[0])


if __name__ == "__main__":
    run_chosen(five_means, each_kind)
