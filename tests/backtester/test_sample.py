import pandas as pd
from skfolio.datasets import load_sp500_dataset

from backtester.sample import load_dataset


def test_the_stocks_are_those_that_skfolio_loads():
    pd.testing.assert_frame_equal(load_dataset("stocks"), load_sp500_dataset(), check_exact=True)
