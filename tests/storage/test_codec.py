import math

import numpy as np
import pytest

from storage import StorageError, StorageInputError
from storage.codec import decode, encode


def test_json_values_come_back_exactly():
    state = {"b": [0.1 + 0.2, 5e-324, -0.0, math.inf, 2**80, True, None], "a": {"é\0": "\ud800"}}
    assert repr(decode(encode(state))) == repr(state)
    assert math.isnan(decode(encode(math.nan)))


@pytest.mark.parametrize(
    "array",
    [
        np.random.default_rng(0).standard_normal((3, 4)).T,
        np.array([np.nan, 1.5], dtype=np.float32),
        np.arange(4, dtype=">i4"),
        np.zeros((0, 3)),
        np.array(2.5),
        np.array([True, False]),
        np.array(["SPY", "BRK.B"]),
        np.array(["2024-01-02"], dtype="datetime64[D]"),
    ],
)
def test_arrays_keep_their_shape_type_and_values(array):
    nested = decode(encode({"a": [1, {"b": array}], "file": b"\0\xff"}))
    assert nested["file"] == b"\0\xff"
    for restored in (nested["a"][1]["b"], decode(encode(array))):
        assert restored.flags.writeable
        np.testing.assert_array_equal(restored, array.astype(restored.dtype), strict=True)
        assert restored.dtype == array.dtype.newbyteorder("<")


def test_the_bytes_do_not_depend_on_memory_layout():
    values = np.arange(6.0).reshape(2, 3)
    assert encode({"x": values}) == encode({"x": np.asfortranarray(values.astype(">f8"))})


@pytest.mark.parametrize("value", [{1: 2}, {3}, np.array([None]), object(), 1j])
def test_what_cannot_come_back_exactly_is_refused_by_its_place(value):
    with pytest.raises(StorageInputError, match=r"state\['model'\]\[0\]"):
        encode({"model": [value]})


def test_any_damaged_or_missing_byte_is_noticed():
    content = encode({"weights": np.arange(3.0), "steps": 7})
    for place in range(len(content)):
        flipped = bytes([*content[:place], content[place] ^ 1, *content[place + 1 :]])
        for damaged in (flipped, content[:place]):
            with pytest.raises(StorageError, match="corrupt"):
                decode(damaged)
