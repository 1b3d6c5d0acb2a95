"""Ready-made runs: the demo, and the folder that `tailwalk init` writes."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from backtester.config.load import load_config
from backtester.engine.plan import Plan, load_plan
from backtester.errors import BadInput
from backtester.sample import synthetic_market, write_prices

_TEMPLATES = Path(__file__).parent / "templates"


def demo_plan(synthetic: bool, overrides: Mapping[str, Any]) -> tuple[Plan, str]:
    """The demo, and a sentence on where its prices come from."""
    config = _TEMPLATES / "demo.toml"
    if not synthetic and find_spec("skfolio"):
        return load_plan(load_config(config, overrides)), (
            "These 20 US stocks are survivors, picked with hindsight, which flatters both the "
            "portfolio and the benchmark."
        )
    note = "These prices are simulated, from a seeded multi-asset market."
    if not synthetic:
        note += ' For real ones, install the demo extra: pip install ".[demo]"'
    simulated = {"name": "demo-synthetic", "backtest.start": None, "data.dataset": "synthetic"}
    return load_plan(load_config(config, {**simulated, **overrides})), note


def write_starter(folder: Path) -> tuple[Path, Path]:
    """Write a config and its prices into `folder`, and return their paths."""
    config, prices = folder / "tailwalk.toml", folder / "sample" / "prices.csv"
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file; give a folder.")
    for path in (config, prices):
        if path.exists():
            raise BadInput(f"{path} already exists. Choose another folder, or remove it first.")
    write_prices(synthetic_market(), prices)
    config.write_bytes((_TEMPLATES / "starter.toml").read_bytes())
    return config, prices
