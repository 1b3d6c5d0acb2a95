import random

import numpy as np
import pytest

from risk import Scenarios
from risk.views import View, ViewError, ViewSyntaxError, apply_views

EXAMPLES = [
    "mean(SPY) == 6%/yr",
    "vol(TLT) >= 1.2 * prior",
    "mean(EFA) >= mean(SPY) + 0.001",
    "corr(SPY, TLT) == -0.3",
    "skew(SPY) <= -0.5",
    "kurt(SPY) >= 6",
    "var(SPY, 0.95) == 8%",
    "cvar(0.6*SPY + 0.4*TLT, 0.9) == 1.5 * prior",
    "prob(SPY <= -10%) >= 0.05",
    "mean(benchmark) <= 0",
]


@pytest.mark.parametrize(
    ("subject", "weights"),
    [
        ("BRK-B", {"BRK-B": 1}),
        ("^VIX - BRK/B", {"^VIX": 1, "BRK/B": -1}),
        ("'Gov & MBS' + \"it's\" + 'a''b'", {"Gov & MBS": 1, "it's": 1, "a'b": 1}),
        ("\u201cGov & MBS\u201d", {"Gov & MBS": 1}),
        ("7203.T + 0700.HK + 3M + GC=F", {"7203.T": 1, "0700.HK": 1, "3M": 1, "GC=F": 1}),
        ("0 - 1", {"0": 1, "1": -1}),
        ("0.6*SPY-0.4*TLT", {"SPY": 0.6, "TLT": -0.4}),
        ("60% * SPY + TLT * 40%", {"SPY": 0.6, "TLT": 0.4}),
        ("(SPY + TLT)/2 - SPY/4", {"SPY": 0.25, "TLT": 0.5}),
        ("-Nestlé + 1e-1*prior", {"Nestlé": -1, "prior": 0.1}),
    ],
)
def test_subjects_are_read_as_weights_by_name(subject, weights):
    (comparison,) = View(f"mean({subject}) >= 0").comparisons
    (basket,) = comparison.terms[0][0].baskets
    assert {name.text: weight for name, weight in basket} == pytest.approx(weights)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("mean(A) = -25bp", ("mean(A)", "==", -0.0025, 0, 0)),
        ("1% < mean(A)", ("mean(A)", ">=", 0.01, 0, 0)),
        ("Mean(A) \u2265 \u22121 %/mo", ("Mean(A)", ">=", 0, -0.12, 0)),
        ("vol(A) <= 1%/mo", ("vol(A)", "<=", 0, 0.01 * 12**0.5, 0)),
        ("prior * 2 - 1%/yr >= vol(A)", ("vol(A)", "<=", 0, -0.01, 2)),
        ("-mean(A) >= prior + 1", ("mean(A)", "<=", -1, 0, 1)),
        ("mean(A) >= 2*mean(B) + 1/4", ("mean(A) - 2*mean(B)", ">=", 0.25, 0, 0)),
    ],
)
def test_statistics_move_left_and_figures_right(text, read):
    (c,) = View(text).comparisons
    assert (c.label, c.relation, c.constant, c.per_year, c.times_prior) == pytest.approx(read)


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("maen(SPY) == 1%", 0, "Did you mean 'mean'"),
        ("variance(SPY) == 1%", 0, "Did you mean 'vol'"),
        ("SPY >= 1%", 0, r"write mean\(SPY\)"),
        ("mean(SPY)", 9, "Expected =="),
        ("mean(SPY) => 1", 10, "Expected =="),
        ("mean(SPY) == 1,5", 14, "end of the view"),
        ("mean(Gov & MBS) == 0", 9, "in quotes"),
        ("mean('SPY) == 0", 5, "never closed"),
        ("var(SPY) == 1%", 7, "value at risk"),
        ("cvar(SPY, 95) == 1%", 10, "Write 0.95"),
        ("cvar(SPY, .9) == 9%/yr", 14, "Only mean and vol"),
        ("mean(SPY) == 9%/day", 15, "per year"),
        ("cvar(SPY, .9) >= cvar(TLT, .9)", 14, "only with a number"),
        ("mean(SPY) >= vol(SPY)", 10, "cannot be compared"),
        ("mean(SPY) >= mean(TLT) + prior", 10, "other side"),
        ("mean(SPY * TLT) >= 0", 9, "by a number"),
        ("mean(SPY - SPY) >= 0", 5, "holds nothing"),
        ("mean(SPY) >= 1/0", 14, "zero"),
        ("mean(SPY) >= 1e999", 13, "too large"),
        ("prob(SPY) >= 0.1", 8, "prob needs"),
        ("1 >= 0", 2, "no statistic"),
        ("mean(SPY) >= mean(TTL)", 18, "Did you mean 'TLT'"),
        ("mean(SPY-TLT) >= 0", 5, "write SPY - TLT"),
        ("mean(benchmark) >= 0", 5, "benchmark="),
    ],
)
def test_a_mistake_is_pointed_at(text, place, message):
    with pytest.raises(ViewSyntaxError, match=message) as caught:
        apply_views(Scenarios(np.eye(2), ["SPY", "TLT"]), [text])
    assert str(caught.value).splitlines()[-2:] == [f"    {text}", f"    {' ' * place}^"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean(SPY) >= 0" + " + 0" * 1_000_000, "4000 characters"),
        ("(" * 3000, "nested"),
        ("mean(" + "(" * 1000 + "SPY" + ")" * 1001 + " >= 0", "nested"),
        ("-" * 3000, "Expected a number"),
    ],
    ids=["long", "brackets", "basket", "signs"],
)
def test_huge_input_is_refused_in_a_short_message(text, message):
    with pytest.raises(ViewSyntaxError, match=message) as caught:
        View(text)
    assert len(str(caught.value)) < 400


def test_mangled_views_raise_only_our_own_errors():
    rng = random.Random(0)
    pieces = [*"()'\"*/+-,.%=<>^ \n\0e09\u00b2\u0663\ud800", "prior", "/yr", "1e308", "1e-320"]
    pieces += ["mean(", "__import__('os')", "nan", "bp", "*1e29", "/1e29"]
    prior = Scenarios(np.random.default_rng(0).normal(0, 0.1, (60, 3)), ["SPY", "TLT", "EFA"])
    parsed = []
    for _ in range(10_000):
        text = rng.choice(EXAMPLES)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(["", *pieces]) + text[at + rng.choice([0, 0, 1, 4]) :]
        try:
            parsed.append(View(text))
        except ViewSyntaxError as error:
            assert str(error).endswith("^")
    assert len(parsed) > 300
    for view in parsed[:60]:
        try:
            posterior = apply_views(prior, [view], years=1, benchmark=[1, 0, 0])
        except (ViewSyntaxError, ViewError):
            continue
        assert posterior.probabilities.sum() == pytest.approx(1)
