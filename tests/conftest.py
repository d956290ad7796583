import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data sets and field files, which the repository does not hold."""
    if not SHARED.is_dir():
        reason = "the real data sets are not in ../shared"
        if os.environ.get("PYMC_COOCCUR_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED
