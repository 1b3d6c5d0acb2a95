"""The grammar of views, by recursive descent.

view      = sum relation sum {relation sum}
sum       = linear arithmetic (+ - * / and brackets) on numbers, `prior` and statistics
statistic = (mean | vol | skew | kurt) "(" basket ")"  |  corr "(" basket "," basket ")"
          | (var | cvar) "(" basket "," level ")"      |  prob "(" basket relation number ")"
basket    = linear arithmetic on names
number    = digits ["%" | "bp"] ["/yr" | "/mo"]
"""

import math
from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from typing import TypeAlias

from risk.arrays import check_level
from risk.errors import InputError, suggest
from risk.views.scanner import BARE_NAME, DIVISORS, NUMBER, PERIOD, WORD, YEARS, Scanner
from risk.views.syntax import (
    REVERSED,
    STATISTICS,
    TAIL_STATISTICS,
    TIME_POWERS,
    Basket,
    Comparison,
    Name,
    Relation,
    Statistic,
)

_RELATIONS: dict[str, Relation] = {"==": "==", ">=": ">=", ">": ">=", "<=": "<=", "<": "<="}
_QUOTE_HINT = " A name with spaces or signs goes in quotes."
_LARGEST = 1e30


class _Unit(Enum):
    ONE = 0
    PRIOR = 1
    YEARLY = 2
    MONTHLY = 3


_PERIODS = {word: _Unit.YEARLY if years == 1 else _Unit.MONTHLY for word, years in YEARS.items()}

# A weighted sum.
_Sum: TypeAlias = dict[_Unit | Statistic | Name, float]


@lru_cache(maxsize=1024)
def parse(text: str) -> tuple[Comparison, ...]:
    """One comparison for each relation in `text`. Raises only `ViewSyntaxError`."""
    scanner = Scanner(text)
    left = _sum(scanner, _figure)
    comparisons = []
    while True:
        position = scanner.position
        sign = scanner.relation()
        if not sign:
            break
        right = _sum(scanner, _figure)
        comparisons.append(_compare(scanner, position, left, _RELATIONS[sign], right))
        left = right
    if not comparisons:
        raise scanner.error("Expected ==, >= or <=, as in mean(SPY) >= 1%.")
    if scanner.next:
        raise scanner.error(f"Expected the end of the view, not {scanner.next!r}.")
    return tuple(comparisons)


def _sum(scanner: Scanner, atom: Callable[[Scanner], _Sum]) -> _Sum:
    total: _Sum = {}
    sign = "+"
    while sign:
        for key, weight in _product(scanner, atom).items():
            total[key] = total.get(key, 0.0) + (weight if sign == "+" else -weight)
        sign = scanner.take("+-")
    return total


def _product(scanner: Scanner, atom: Callable[[Scanner], _Sum]) -> _Sum:
    start = scanner.position
    if atom is _holding and (name := _numeric_name(scanner)):
        return {name: 1.0}
    value = _factor(scanner, atom)
    while True:
        position = scanner.position
        operator = scanner.take("*/")
        if not operator:
            return value
        other = _factor(scanner, atom)
        if operator == "*" and set(value) == {_Unit.ONE}:
            value, other = other, value
        if set(other) != {_Unit.ONE}:
            raise scanner.error("Only multiplying or dividing by a number is allowed.", position)
        number = other[_Unit.ONE]
        if operator == "/" and number == 0:
            raise scanner.error("This divides by zero.", position)
        value = {key: w * number if operator == "*" else w / number for key, w in value.items()}
        if not all(abs(weight) < _LARGEST for weight in value.values()):
            raise scanner.error("This number is too large.", start)


def _factor(scanner: Scanner, atom: Callable[[Scanner], _Sum]) -> _Sum:
    sign = -1.0 if scanner.take("+-") == "-" else 1.0
    if scanner.open():
        value = _sum(scanner, atom)
        scanner.close()
    else:
        value = atom(scanner)
    return {key: sign * weight for key, weight in value.items()}


def _number(scanner: Scanner) -> float | None:
    position = scanner.position
    match = scanner.read(NUMBER)
    if match is None:
        return None
    if not float(match[1]) < _LARGEST:
        raise scanner.error("This number is too large.", position)
    return float(match[1]) / DIVISORS[match[2]]


def _numeric_name(scanner: Scanner) -> Name | None:
    """In a basket, digits that multiply nothing are a name: a ticker or a column number."""
    start = scanner.position
    match = scanner.read(BARE_NAME)
    if match and match[0].isdigit() and scanner.next not in ("*", "/", "%"):
        return Name(match[0], start)
    scanner.position = start
    return None


def _holding(scanner: Scanner) -> _Sum:
    position = scanner.position
    if (quoted := scanner.quoted()) is not None:
        return {Name(quoted, position): 1.0}
    name, digits = scanner.peek(BARE_NAME), scanner.peek(NUMBER)
    if name and not (digits and digits.end() >= name.end()):
        scanner.read(BARE_NAME)
        return {Name(name[0], position): 1.0}
    if (number := _number(scanner)) is not None:
        return {_Unit.ONE: number}
    raise scanner.error(f"Expected a name.{_QUOTE_HINT}")


def _figure(scanner: Scanner) -> _Sum:
    position = scanner.position
    if (number := _number(scanner)) is not None:
        period = scanner.read(PERIOD)
        if period and period[1].lower() not in _PERIODS:
            raise scanner.error("A figure can be per year (/yr) or month (/mo).", period.start())
        return {_PERIODS[period[1].lower()] if period else _Unit.ONE: number}
    word = scanner.read(WORD)
    if word is None:
        raise scanner.error("Expected a number, 'prior', or a statistic such as mean(SPY).")
    kind = word[0].lower()
    if kind == "prior":
        return {_Unit.PRIOR: 1.0}
    if kind not in STATISTICS:
        hint = f" For its mean, write mean({word[0]})."
        if scanner.next == "(" or kind.startswith("pri"):
            hint = _nearest_statistic(kind)
        raise scanner.error(f"{word[0]!r} is not a statistic.{hint}", position)
    return {_statistic(scanner, kind, position): 1.0}


def _nearest_statistic(word: str) -> str:
    if word in ("variance", "std", "stdev", "sd"):
        return " Did you mean 'vol', the standard deviation?"
    return suggest(word, (*STATISTICS, "prior")) or f" There are {', '.join(STATISTICS)}."


def _statistic(scanner: Scanner, kind: str, start: int) -> Statistic:
    if not scanner.open():
        raise scanner.error(f"Expected '(' after {kind}.")
    baskets, parameter, event = [_basket(scanner)], 0.0, ""
    if kind == "corr":
        if not scanner.take(","):
            raise scanner.error(f"corr needs two subjects, as in corr(SPY, TLT).{_QUOTE_HINT}")
        baskets.append(_basket(scanner))
    elif kind in TAIL_STATISTICS:
        if not scanner.take(","):
            note = " var is value at risk; for variance, use vol." if kind == "var" else ""
            raise scanner.error(f"{kind} needs a level, as in {kind}(SPY, 0.95).{note}")
        position, parameter = scanner.position, _plain_number(scanner)
        try:
            check_level(parameter)
        except InputError as error:
            raise scanner.error(f"The {error}", position) from None
    elif kind == "prob":
        position, event = scanner.position, scanner.relation()
        if event in ("", "=="):
            raise scanner.error("prob needs <=, <, >= or >, as in prob(SPY <= -10%).", position)
        parameter = _plain_number(scanner)
    end = scanner.position + 1
    scanner.close(_QUOTE_HINT if scanner.next not in ("", ",", "=", "<", ">") else "")
    return Statistic(kind, tuple(baskets), parameter, event, scanner.text[start:end])


def _plain_number(scanner: Scanner) -> float:
    sign = -1.0 if scanner.take("+-") == "-" else 1.0
    number = _number(scanner)
    if number is None:
        raise scanner.error("Expected a number.")
    if scanner.peek(PERIOD):
        raise scanner.error("This figure is over the horizon and takes no period.")
    return sign * number


def _basket(scanner: Scanner) -> Basket:
    position = scanner.position
    value = _sum(scanner, _holding)
    if _Unit.ONE in value:
        raise scanner.error(
            "A number here must multiply a name. A name made of digits goes in quotes.", position
        )
    basket = tuple((key, weight) for key, weight in value.items() if isinstance(key, Name))
    if not any(weight for _, weight in basket):
        raise scanner.error("This basket holds nothing.", position)
    return basket


def _compare(
    scanner: Scanner, position: int, left: _Sum, relation: Relation, right: _Sum
) -> Comparison:
    """Gather statistics on the left, the first with a positive weight, and the rest opposite."""
    for side in (left, right):
        if _Unit.PRIOR in side and any(isinstance(key, Statistic) for key in side):
            raise scanner.error(
                "'prior' is the prior value of the other side, so it cannot stand beside a "
                "statistic. Write, for example, mean(A) - mean(B) >= prior.",
                position,
            )
    net = {key: left.get(key, 0.0) - right.get(key, 0.0) for key in left | right}
    terms = [(key, weight) for key, weight in net.items() if isinstance(key, Statistic) and weight]
    if not terms:
        raise scanner.error("This compares no statistic, such as mean(SPY).", position)
    kind = terms[0][0].kind
    if other := next((key.kind for key, _ in terms if key.kind != kind), None):
        raise scanner.error(f"{kind} cannot be compared with {other}.", position)
    if kind in TAIL_STATISTICS and len(terms) > 1:
        raise scanner.error(f"{kind} can be compared only with a number or 'prior'.", position)
    if kind not in TIME_POWERS and (_Unit.YEARLY in net or _Unit.MONTHLY in net):
        raise scanner.error(
            f"Only mean and vol can be given per year or month; {kind} is over the horizon.",
            position,
        )
    sign = math.copysign(1.0, terms[0][1])
    prior_side = 1.0 if any(isinstance(key, Statistic) for key in left) else -1.0
    months = 12 ** TIME_POWERS.get(kind, 0.0) * net.get(_Unit.MONTHLY, 0.0)
    return Comparison(
        terms=tuple((key, sign * weight) for key, weight in terms),
        relation=relation if sign > 0 else REVERSED[relation],
        constant=-sign * net.get(_Unit.ONE, 0.0),
        per_year=-sign * (net.get(_Unit.YEARLY, 0.0) + months),
        times_prior=-prior_side * net.get(_Unit.PRIOR, 0.0),
    )
