import pytest
from pydantic import ValidationError

from backtester.config.allocation import AllocationKeys
from risk import InputError
from tests.allocating import ASSETS, GROUPS, allocator_of


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": [0.5, 0.1]}, "above its most"),
        ({"bounds": 0.3}, "the least and the most"),
        ({"bounds": [0, 30]}, "write 0.3 for 30%"),
        ({"level": 95}, "Write 0.95"),
        ({"limits": [{}]}, "needs max or max_vs_benchmark"),
        ({"limits": [{"max": 6}]}, "write 0.06 for 6%"),
        ({"limits": [{"max": -0.06}]}, "cannot be negative"),
        ({"limits": [{"max": "six"}]}, "a fraction such as"),
        ({"limits": [{"max": "20%/yr"}]}, "CVaR is over the horizon"),
        ({"limits": [{"measure": "tracking_cvar", "max_vs_benchmark": 1}]}, "use max"),
        ({"limits": [{"measure": "volatility", "max": 0.1, "stress": "x"}]}, "not to volatility"),
        ({"limits": [{"max": 0.1, "model_risk_alpha": 2}]}, "needs model_risk"),
        ({"limits": [{"max": 0.1, "stress": "crash"}]}, "not in strategy.stresses"),
        ({"objective": "max_utility"}, "needs risk_aversion"),
        ({"risk_aversion": 1}, "does nothing for"),
        ({"objective": "max_return", "model_risk": 0.01}, "on a limit instead"),
        ({"objective": "tail_risk_parity", "risk_budgets": {"A": 0}}, "positive share"),
        ({"market_neutral": "dollar"}, "needs shorts"),
        ({"cash_weight": [0.2, 0.3], "net_exposure": [0.9, 1]}, "disagree"),
        ({"max_gross": 0.8}, "must be invested"),
        ({"group_limits": [{"group": "equity"}]}, "needs a min, a max or both"),
        ({"rebalance_test": {}, "drift_band": 0.05}, "keep one"),
        ({"rebalance_test": {}, "uncertainty": "means"}, "cannot move"),
        ({"stacking": {"resamples": 3}}, "as many resamples as folds"),
        ({"objective": "min_volatility", "stacking": {"levels": [0.9]}}, "needs a CVaR"),
    ],
)
def test_keys_that_cannot_work_are_refused_with_the_mend(keys, message):
    with pytest.raises(ValidationError, match=message):
        AllocationKeys(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"asset_bounds": {"TEC": [0, 1]}}, "asset_bounds.*Did you mean 'TECH'"),
        ({"linear_limits": [{"coefficients": {"gold": 1}, "max": 1}]}, "Did you mean 'GOLD'"),
        ({"objective": "tail_risk_parity", "risk_budgets": {"BONDS": 1}}, "Did you mean 'BOND'"),
        ({"group_limits": [{"group": "equities", "max": 1}]}, "Did you mean 'equity'"),
        ({"bounds": [0, 0.1]}, "5 holdings at their upper bounds make 50%"),
        ({"bounds": [0, 0.3], "max_holdings": 3}, "3 holdings at their upper bounds make 90%"),
    ],
)
def test_keys_that_do_not_fit_the_data_are_refused_before_the_run(keys, message):
    with pytest.raises(InputError, match=message):
        allocator_of(**keys).check(ASSETS, GROUPS, ())


def test_stored_keys_validate_to_the_same_keys():
    keys = AllocationKeys(
        return_target="5%/yr",
        asset_bounds={"GOLD": [0, 0.1]},
        limits=[{"max": 0.05, "model_risk": 0.01}],
        stacking={"levels": [0.9]},
        rebalance_test={},
    )
    assert AllocationKeys(**keys.model_dump(mode="json")) == keys
