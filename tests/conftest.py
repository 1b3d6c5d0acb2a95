import os
from pathlib import Path

# Tests run in parallel processes, so BLAS threads would only compete.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party market data, which is not part of the project."""
    folder = Path(os.environ.get("TAILWALK_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real market data: set TAILWALK_TEST_DATA to its folder")
    return folder.resolve()
