"""Runs and their records in SQL."""

from storage.database import Database, RunRecord
from storage.errors import Busy, StorageError, StorageInputError

__all__ = ["Busy", "Database", "RunRecord", "StorageError", "StorageInputError"]
