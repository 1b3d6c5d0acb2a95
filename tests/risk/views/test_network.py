import itertools
from collections import Counter

import numpy as np
import pytest

from risk import InputError, Scenarios
from risk.views import Network, Node, apply_views


def random_nodes(rng):
    nodes = {}
    for index in range(6):
        states = ["x", "y", "z"][: rng.integers(2, 4)]
        parents = [str(name) for name in rng.permutation(list(nodes)) if rng.random() < 0.5]
        cases = itertools.product(*(nodes[parent].states for parent in parents))
        rows = {
            ", ".join(case): dict(zip(states, rng.dirichlet(np.ones(len(states))), strict=True))
            for case in cases
        }
        views = {"x": [f"mean(A{index}) == 0"]} if index > 3 else {}
        nodes[f"n{index}"] = Node(states, rows.pop("", {}), parents, rows, views)
    return dict(reversed(nodes.items()))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("evidence", [{}, {"n0": "y"}, {"n5": "x", "n2": "y"}])
def test_the_network_equals_brute_force_enumeration(seed, evidence):
    nodes = random_nodes(np.random.default_rng(seed))
    leaves, cause = Counter(), Counter()
    for states in itertools.product(*(node.states for node in nodes.values())):
        world = dict(zip(nodes, states, strict=True))
        weight = float(evidence.items() <= world.items())
        for name, node in nodes.items():
            case = ", ".join(world[parent] for parent in node.parents)
            weight *= node.given.get(case, node.probabilities)[world[name]]
        if weight:
            leaves[f"n5 = {world['n5']}, n4 = {world['n4']}"] += weight
            cause[world["n1"]] += weight
    network = Network(nodes)
    found = {opinion.name: opinion.weight for opinion in network.opinions(evidence)}
    for ours, counts in ((found, leaves), (network.probabilities("n1", evidence), cause)):
        assert ours == pytest.approx({key: w / counts.total() for key, w in counts.items()})


def test_the_posterior_mixes_the_states_by_their_probabilities():
    prior = Scenarios(np.random.default_rng(0).normal(0, 0.05, 1000), ["SPY"])
    views = {"crash": ["mean(SPY) == -5%"], "calm": ["mean(SPY) == 1%"]}
    network = Network(
        {
            "growth": Node(["low", "high"], {"low": 0.2}),
            "stocks": Node(["crash", "calm"], {"crash": 0}, ["growth"], {"low": {}}, views),
        }
    )
    assert apply_views(prior, opinions=network.opinions()).mean == pytest.approx([0.004])
    what_if = apply_views(prior, opinions=network.opinions({"growth": "low"}))
    assert what_if.mean == pytest.approx([-0.02])
    with pytest.raises(InputError, match="no probability"):
        network.opinions({"growth": "high", "stocks": "crash"})
    with pytest.raises(InputError, match="Did you mean 'low'"):
        network.opinions({"growth": "lo"})


def test_unstated_entries_share_what_is_left():
    network = Network({"n": Node(["a", "b", "c"], {"b": 0.5})})
    assert network.probabilities("n") == pytest.approx({"a": 0.25, "b": 0.5, "c": 0.25})


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (Node(["a", "b"], parents=["effect"]), "cycle: cause -> effect -> cause"),
        (Node(["a", "b"], {"a": 0.5, "b": 0.4}), r"node 'cause' sum to 0\.9"),
        (Node(["a", "b", "c"], {"a": 0.7, "b": 0.4}), r"sum to 1\.1"),
        (Node(["a", "b"], {"a": -0.1}), "from 0 to 1"),
        (Node(["a", "b"], parents=["efect"]), "Did you mean 'effect'"),
        (Node(["a", "b"], views={"c": ["mean(A) == 0"]}), "no state 'c'"),
        (Node(["a", "a"]), "without repeats"),
        (Node(["x", "y"]), "given 'a', the parent 'cause' has no state"),
        (Node(["a", "b"], given={"a": {}}), "one state for each parent"),
    ],
)
def test_a_faulty_network_is_named(node, message):
    effect = Node(["up", "down"], parents=["cause"], given={"a": {"up": 0.9}})
    with pytest.raises(InputError, match=message):
        Network({"cause": node, "effect": effect})
