"""How inner loops are compiled. Import this lazily: Numba is slow to load."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile once and keep on disk.

    Not with fastmath: code that is freshly compiled and code read from the cache would order their
    sums differently, and a resumed run would part from an unbroken one.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, njit(cache=True, **options)(function))
    except RuntimeError:
        # There is nowhere to write the cache, as in a read-only install with no home folder.
        return cast(_Function, njit(**options)(function))
