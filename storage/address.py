"""Database addresses, and keeping secrets out of anything shown or stored."""

import os
import re
from typing import Any

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from storage.errors import StorageInputError

HIDDEN = "***"
# Greedy up to the last "@", since people paste passwords that hold "@" or "/" unescaped.
_PASSWORD = re.compile(r"(?i)(\b[a-z][a-z0-9+.-]*://[^\s:/]*:)(?!\d+/\S*\?)\S*@")
# Only in text that starts with the URL can a password with spaces be told from the words after it.
_SPACED_PASSWORD = re.compile(r"(?i)^([a-z][a-z0-9+.-]*://[^\s:/]*:)[^@]*\s[^@]*@")
_SECRET_OPTION = re.compile(
    r"(?i)((?:[?&;\s]|%3B)\w*"
    r"(?:passw(?:or)?d|passphrase|pwd|secret|token|(?:api|access|private)_?key)(?:=|%3D))[^\s&;]+"
)
_SECRET_KEYS = ("webhook",)


def redact(value: Any) -> Any:
    """Text or nested JSON values, with passwords in URLs and webhook addresses hidden.

    >>> redact({"url": "postgresql://ann:hunter2@db/funds", "webhook": "https://chat/T0/key"})
    {'url': 'postgresql://ann:***@db/funds', 'webhook': '***'}
    """
    if isinstance(value, str):
        for pattern in (_SPACED_PASSWORD, _PASSWORD):
            value = pattern.sub(rf"\1{HIDDEN}@", value)
        return _SECRET_OPTION.sub(rf"\1{HIDDEN}", value)
    if isinstance(value, dict):
        return {
            key: HIDDEN if key in _SECRET_KEYS and isinstance(item, str) else redact(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [redact(item) for item in value]
    return value


def parse(address: str | os.PathLike[str]) -> URL:
    """The URL of an SQLite or PostgreSQL database. A bare path is an SQLite file."""
    text = os.fspath(address)
    mend = "Write sqlite:///path/to/file.db or postgresql://user:password@host/database."
    if not text.strip() or re.match(r"(?i)(sqlite|postgres(ql)?)(\+\w+)?:(?!//)|host=", text):
        raise StorageInputError(f"The database address is not a URL. {mend}")
    try:
        url = make_url(text) if "://" in text else URL.create("sqlite", database=text)
    except (ArgumentError, ValueError):
        raise StorageInputError(f"The database address is not a URL. {mend}") from None
    backend = url.drivername.partition("+")[0]
    if backend in ("postgresql", "postgres"):
        if "@" in f"{url.host}{url.database}":
            raise StorageInputError("In a database address, write a password's @ as %40.")
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite" or url.host or url.username:
        raise StorageInputError(f"Cannot use the database {redact(text)}. {mend}")
    if url.database in (None, "", ":memory:"):
        return URL.create("sqlite")
    return URL.create("sqlite", database=os.path.abspath(os.path.expanduser(url.database or "")))
