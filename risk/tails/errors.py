"""The error of a tail figure that the data cannot support."""

from risk.errors import RiskError


class TailError(RiskError):
    """The data gives no answer: too few tail points, or moments that nothing has."""

    fallback = "tail estimate failed"
