"""Ask an allocator, built from config keys, about a small fixed market."""

import json

import numpy as np

from backtester.config.allocation import AllocationKeys
from backtester.config.section import Files
from risk import Scenarios
from tests.views_of import context_of, view_of

ASSETS = ("BOND", "CREDIT", "GOLD", "STOCK", "TECH")
GROUPS = {"fixed": ("BOND", "CREDIT"), "equity": ("STOCK", "TECH"), "absent": ()}
EQUAL = np.full(5, 0.2)
MEANS = np.array([0.002, 0.004, 0.003, 0.008, 0.011])


def _returns():
    rng = np.random.default_rng(0)
    shocks = rng.standard_t(5, (400, 5)) + rng.standard_t(5, (400, 1)) * [-0.2, 0.5, 0, 1, 1]
    return (shocks - shocks.mean(axis=0)) * [0.01, 0.012, 0.03, 0.025, 0.04] + MEANS


MARKET = Scenarios(_returns(), ASSETS)
VIEW = view_of(MARKET.returns, ASSETS, groups=GROUPS)


def allocator_of(**keys):
    return AllocationKeys(**{"log_frontier": "never"} | keys).build_allocator(Files())


def decide(keys, market=MARKET, *, prior=None, **book):
    """`book` holds fields of the context. The horizon is a month, from ten years of history."""
    book = {key: np.array(v) if isinstance(v, list) else v for key, v in book.items()}
    decision = allocator_of(**keys).decide(
        prior or market,
        market,
        VIEW,
        context_of(VIEW, **book),
        horizon=21,
        observations=2520,
    )
    json.dumps([decision.diagnostics, decision.state], allow_nan=False)
    return decision


def tail_loss(weights, level=0.95, market=MARKET):
    """CVaR by sorting, for equally likely scenarios and a whole number of them in the tail."""
    losses = np.sort(-market.returns @ weights)
    return losses[-round(len(losses) * (1 - level)) :].mean()
