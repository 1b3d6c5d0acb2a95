import pytest

import strategies


@pytest.mark.parametrize("name", strategies.__all__)
def test_every_public_name_is_importable(name):
    assert getattr(strategies, name).__name__ == name
