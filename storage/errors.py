"""Storage failures, each told in a sentence that holds no password."""


class StorageError(Exception):
    """The database could not do what was asked. Nothing committed earlier is lost."""


class StorageInputError(StorageError, ValueError):
    """An address, run or table was named wrongly."""


class Busy(StorageError):
    """Another process holds a lock, or has already stored the days in question."""
