import math

import numpy as np
import pytest

from risk import InputError, cvar
from risk.tails import TailError, hill


def pareto(index, count=20_000):
    return ((np.arange(count) + 0.5) / count) ** -index


def test_hill_on_amd_is_the_reference(real_data):
    path = real_data / "reference" / "amd_ewma_standardised_losses.csv"
    losses = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    tail = hill(losses)
    figures = [tail.index, tail.cvar(0.95), tail.cvar(0.99), cvar(losses, 0.95), cvar(losses, 0.99)]
    assert figures == pytest.approx([0.396, 2.290, 4.334, 2.169, 3.778], abs=5e-4)


def test_a_pareto_tail_is_recovered():
    tail = hill(pareto(0.4))
    assert tail.index == pytest.approx(0.4, rel=1e-3)
    assert tail.standard_error == pytest.approx(0.4 / math.sqrt(2_000), rel=1e-3)
    assert tail.value_at_risk(0.999) == pytest.approx(0.001**-0.4, rel=1e-3)
    assert tail.cvar(0.99) == pytest.approx(0.01**-0.4 / 0.6, rel=1e-3)


def test_probabilities_count_like_repeated_observations():
    losses = pareto(0.3, 1_000)
    repeats = np.tile([1, 3], 500)
    weighted = hill(losses, probabilities=repeats / repeats.sum())
    assert weighted.cvar() == pytest.approx(hill(np.repeat(losses, repeats)).cvar())


def test_a_tail_index_of_one_or_more_has_infinite_cvar():
    tail = hill(pareto(1.2))
    assert tail.cvar() == math.inf
    assert tail.value_at_risk() == pytest.approx(0.05**-1.2, rel=1e-2)


@pytest.mark.parametrize(
    ("losses", "message"),
    [
        (pareto(0.3, 99), "Too few tail points.* holds 9,"),
        ([1.0], "Too few tail points"),
        (np.ones(500), "Too few tail points"),
        (-pareto(0.3), "to be losses"),
    ],
)
def test_a_sample_without_a_usable_tail_is_refused(losses, message):
    with pytest.raises(TailError, match=message):
        hill(losses)


def test_the_tail_answers_down_to_its_share_and_no_further():
    tail = hill(pareto(0.3, 109))
    assert tail.value_at_risk(0.9) == pytest.approx(0.1**-0.3, rel=0.02)
    with pytest.raises(TailError, match="says nothing about level"):
        tail.cvar(0.8)
    with pytest.raises(InputError, match="share"):
        hill(pareto(0.3), share=10)
