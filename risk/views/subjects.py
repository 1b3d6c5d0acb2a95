"""What the names in a view stand for."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from risk.arrays import Array, as_vector
from risk.errors import InputError, suggest
from risk.views.errors import ViewSyntaxError, mistake
from risk.views.syntax import Basket, Name
from risk.views.view import View

BOOKS = ("benchmark", "portfolio")


class Subjects:
    """Turns columns, groups and books into weights over the columns of some scenarios."""

    def __init__(
        self, columns: Sequence[str], groups: Mapping[str, Sequence[str]], books: Mapping[str, Any]
    ) -> None:
        self._columns = columns
        self._positions = {name: index for index, name in enumerate(columns)}
        self._groups = groups
        self._books = {
            name: as_vector(book, columns, name) for name, book in books.items() if book is not None
        }

    def weights(self, basket: Basket, view: View) -> Array:
        total = np.zeros(len(self._columns))
        for name, weight in basket:
            total += weight * self._meaning(name, view)
        return total

    def _meaning(self, name: Name, view: View) -> Array:
        if name.text in view.groups:
            return self._average(name.text, view.groups[name.text])
        meanings = {}
        if name.text in self._positions:
            meanings["a column"] = self._average(name.text, [name.text])
        if name.text in self._groups:
            meanings["a group"] = self._average(name.text, self._groups[name.text])
        if name.text in self._books:
            meanings[f"the {name.text}"] = self._books[name.text]
        if not meanings:
            if name.text in BOOKS:
                problem = f"Pass the weights of the {name.text} as {name.text}=."
                raise mistake(view.text, name.position, problem)
            raise unknown_name(name, view, [*self._columns, *self._groups, *self._books])
        first, *others = meanings.values()
        if any(not np.array_equal(first, other) for other in others):
            problem = f"{name.text!r} is both {' and '.join(meanings)}. Rename one of them."
            raise mistake(view.text, name.position, problem)
        return first

    def _average(self, group: str, members: Sequence[str]) -> Array:
        if isinstance(members, str | Mapping) or not len(members):
            raise InputError(f"The group {group!r} must be a list of one or more names.")
        weights = np.zeros(len(self._columns))
        for member in members:
            if member not in self._positions:
                hint = suggest(str(member), self._columns)
                raise InputError(f"Unknown name {member!r} in the group {group!r}.{hint}")
            weights[self._positions[member]] = 1.0
        weights /= weights.sum()
        return weights


def unknown_name(name: Name, view: View, known: Collection[str]) -> ViewSyntaxError:
    parts = name.text.split("-")
    hint = suggest(name.text, known)
    if all(part in known for part in parts):
        hint = f" For a difference, write {' - '.join(parts)}."
    return mistake(view.text, name.position, f"Unknown name {name.text!r}.{hint}")
