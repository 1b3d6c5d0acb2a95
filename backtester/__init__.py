"""Walk-forward backtests and paper accounts."""
