import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds hardware counts and SDK samples."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "hardware").is_dir():
        reason = "the hardware counts and SDK samples (../shared) are not beside this checkout"
        if os.environ.get("OBHL_TESTS_REQUIRE_SHARED"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
