"""Notice a user's file that has the name of one of our packages."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed_packages() -> None:
    root = Path(__file__).resolve().parent.parent
    for name in ("risk", "storage", "strategies"):
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin is None or Path(origin).resolve().parent == root / name:
            continue
        path = Path(origin).parent if Path(origin).stem == "__init__" else Path(origin)
        # A script run from one checkout may import the packages of another.
        if not (path / "py.typed").exists() or not (path.parent / "backtester").is_dir():
            raise ImportError(
                f"{path} hides Tailwalk's own '{name}' package. Rename it, for example to "
                f"my_{path.name}."
            )
