"""How the optimiser's inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile once and keep on disk. Sums may be reordered, but NaN and infinity still count."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    try:
        return cast(_Function, njit(cache=True, **options)(function))
    except RuntimeError:
        # There is nowhere to write the cache, as in a read-only install with no home folder.
        return cast(_Function, njit(**options)(function))
