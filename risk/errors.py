"""The errors that every part of `risk` shares."""

from collections.abc import Iterable
from difflib import get_close_matches


class RiskError(Exception):
    """A fit, view or solve has no answer. A backtest records it and applies its fallback."""


class InputError(RiskError, ValueError):
    """The caller passed something malformed."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or nothing."""
    by_folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
