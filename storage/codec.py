"""Nested JSON values and NumPy arrays as bytes, exactly and without pickle.

Layout: a tag, the CRC-32 of the rest, the length of a JSON header, the header, and the arrays'
little-endian contents. The header holds the state with `null` in place of each array, and a list
of where the arrays belong, so no key or value of the state is reserved.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from storage.errors import StorageError, StorageInputError

_TAG = b"TWK1"
_PREFIX = struct.Struct("<4sIQ")
_ARRAY_KINDS = "biufcmMSU"


def encode(state: Any) -> bytes:
    """The same state always gives the same bytes. Tuples become lists; `bytes` are allowed.

    >>> decode(encode({"weights": np.array([0.25, 0.75]), "steps": 3}))
    {'weights': array([0.25, 0.75]), 'steps': 3}
    """
    places: list[Any] = []
    contents: list[bytes] = []

    def strip(value: Any, path: tuple[str | int, ...]) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {key: strip(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strip(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, bytes):
            places.append([path, None, [len(value)]])
            contents.append(value)
            return None
        if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
            dtype = value.dtype.newbyteorder("<")
            places.append([path, dtype.str, value.shape])
            contents.append(value.astype(dtype, copy=False).tobytes())
            return None
        raise StorageInputError(
            f"Cannot store the {type(value).__name__} at state{''.join(f'[{p!r}]' for p in path)}: "
            "state holds numbers, text, lists, dicts with text keys and NumPy arrays of numbers."
        )

    header = json.dumps([strip(state, ()), places], separators=(",", ":")).encode()
    checksum = zlib.crc32(header, len(header))
    for content in contents:
        checksum = zlib.crc32(content, checksum)
    return b"".join([_PREFIX.pack(_TAG, checksum, len(header)), header, *contents])


def decode(content: bytes) -> Any:
    """The state that `encode` was given. Arrays are writable and own their memory."""
    body = memoryview(content)[_PREFIX.size :]
    tag, checksum, offset = _PREFIX.unpack_from(content) if len(body) else (b"", 0, 0)
    if tag != _TAG or offset > len(body) or zlib.crc32(body, offset) != checksum:
        raise StorageError("Stored state is corrupt. Restore the database from a backup.")
    state, places = json.loads(bytes(body[:offset]))
    root = [state]
    for path, dtype, shape in places:
        size = math.prod(shape) * (np.dtype(dtype).itemsize if dtype else 1)
        part, offset = body[offset : offset + size], offset + size
        value = np.frombuffer(part, dtype).reshape(shape).copy() if dtype else bytes(part)
        keys = [0, *path]
        holder: Any = root
        for key in keys[:-1]:
            holder = holder[key]
        holder[keys[-1]] = value
    return root[0]
