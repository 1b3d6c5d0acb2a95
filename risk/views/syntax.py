"""What a view says, before it meets any scenarios."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Relation: TypeAlias = Literal["==", ">=", "<="]

STATISTICS = ("mean", "vol", "skew", "kurt", "corr", "var", "cvar", "prob")
TAIL_STATISTICS = ("var", "cvar")
# A figure per year applies to a horizon of y years when multiplied by y to this power.
TIME_POWERS = {"mean": 1.0, "vol": 0.5}
REVERSED: dict[Relation, Relation] = {"==": "==", ">=": "<=", "<=": ">="}


@dataclass(frozen=True)
class Name:
    text: str
    position: int = field(compare=False)


Basket: TypeAlias = tuple[tuple[Name, float], ...]


@dataclass(frozen=True)
class Statistic:
    """One call, such as `cvar(0.6*SPY + 0.4*TLT, 0.9)`."""

    kind: str
    baskets: tuple[Basket, ...]
    parameter: float
    """The level of `var` and `cvar`; the threshold of `prob`."""
    event: str
    """How `prob` compares its basket with the threshold."""
    text: str = field(compare=False)


@dataclass(frozen=True)
class Comparison:
    """sum of weight * statistic, in `relation` to constant + timed figures + a multiple of prior.

    The statistics are all of one kind. The prior is that of the whole weighted sum.
    """

    terms: tuple[tuple[Statistic, float], ...]
    relation: Relation
    constant: float
    per_year: float
    times_prior: float

    @property
    def kind(self) -> str:
        return self.terms[0][0].kind

    @property
    def label(self) -> str:
        """The left side, such as "mean(EFA) - mean(SPY)"."""
        parts = [
            ("- " if weight < 0 else "+ ")
            + ("" if abs(weight) == 1 else f"{abs(weight):g}*")
            + statistic.text
            for statistic, weight in self.terms
        ]
        return " ".join(parts).removeprefix("+ ")
