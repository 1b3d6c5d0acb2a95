"""A cursor over the text of a view, and the words it can read."""

import re

from risk.views.errors import ViewSyntaxError, mistake

MAX_LENGTH = 4000
MAX_DEPTH = 12

_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NUMBER = re.compile(rf"({_DIGITS})(?:\s*(%|bps?\b))?(?![\w.])")
PERIOD = re.compile(r"/\s*([A-Za-z]+)\b(?!\s*\()")
DIVISORS = {None: 1.0, "%": 100.0, "bp": 1e4, "bps": 1e4}
YEARS = {"yr": 1.0, "year": 1.0, "mo": 1 / 12, "month": 1 / 12}
WORD = re.compile(r"[^\W\d]\w*")
# BRK-B, BRK/B, GC=F, ^VIX and 7203.T are single names; in SPY-0.4*TLT the hyphen is a minus.
BARE_NAME = re.compile(rf"[\^$]?\w(?:[\w.&]|[=/:](?=[^\W\d])|-(?=\w)(?!{_DIGITS}\s*%?\s*\*))*")
QUOTED_NAME = re.compile(r"""'((?:[^']|'')+)'|"((?:[^"]|"")+)\"""")
RELATION = re.compile(r"==|>=|<=|=(?![<>])|>|<")
_SPACE = re.compile(r"\s*")
# What word processors make of the signs. Each is one character, so positions do not move.
_PLAIN = str.maketrans("\u2212\u2013\u201c\u201d\u2018\u2019\u00d7", "--\"\"''*")
_SIGNS = {"\u2265": ">=", "\u2264": "<="}


class Scanner:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise mistake(
                text, 0, f"A view may have {MAX_LENGTH} characters, and this has {len(text)}."
            )
        self.text = text
        self.position = 0
        self._plain = text.translate(_PLAIN)
        self._depth = 0
        self._skip_to(0)

    @property
    def next(self) -> str:
        """The next character; empty at the end."""
        return self._plain[self.position : self.position + 1]

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self._plain, self.position)

    def read(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := self.peek(pattern):
            self._skip_to(match.end())
        return match

    def take(self, characters: str) -> str:
        """Consume and return the next character if it is one of `characters`."""
        found = self.next
        if not found or found not in characters:
            return ""
        self._skip_to(self.position + 1)
        return found

    def relation(self) -> str:
        """Consume and return a comparison sign, if one is next."""
        if sign := self.take("".join(_SIGNS)):
            return _SIGNS[sign]
        match = self.read(RELATION)
        return "" if match is None else "==" if match[0] == "=" else match[0]

    def quoted(self) -> str | None:
        """Consume a quoted name and return it as written; a doubled quote stands for itself."""
        quote = self.next
        if quote not in ("'", '"'):
            return None
        match = self.peek(QUOTED_NAME)
        if match is None:
            raise self.error("This quote is empty or never closed.")
        self._skip_to(match.end())
        return self.text[match.start() + 1 : match.end() - 1].replace(quote * 2, quote)

    def open(self) -> bool:
        """Consume an opening bracket, if one is next."""
        if self.next != "(":
            return False
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self.error(f"Brackets may be nested {MAX_DEPTH} deep at most.")
        return bool(self.take("("))

    def close(self, hint: str = "") -> None:
        if not self.take(")"):
            raise self.error(f"Expected ')'.{hint}")
        self._depth -= 1

    def error(self, problem: str, position: int | None = None) -> ViewSyntaxError:
        return mistake(self.text, self.position if position is None else position, problem)

    def _skip_to(self, position: int) -> None:
        space = _SPACE.match(self._plain, position)
        self.position = space.end() if space else position
