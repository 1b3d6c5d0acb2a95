"""How views fail."""

from risk.errors import InputError, RiskError

_SHOWN = 60


class ViewError(RiskError):
    """The scenarios cannot carry some views. `views` holds their texts."""

    fallback = "views unattainable"

    def __init__(self, message: str, views: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.views = views


class CollapseError(ViewError):
    """The views can be met, but only by leaning on too few scenarios."""

    fallback = "too few effective scenarios"


class ViewSyntaxError(InputError):
    """A view is miswritten or names something unknown. The message points at the place."""


def mistake(text: str, position: int, problem: str) -> ViewSyntaxError:
    """An error that quotes `text` with a caret under `position`."""
    first = max(position - _SHOWN, 0)
    shown = "".join(c if c.isprintable() else " " for c in text[first : position + _SHOWN])
    return ViewSyntaxError(f"{problem}\n    {shown}\n    {' ' * (position - first)}^")
