import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def traces():
    """The folder of public speed traces, which is not part of the project."""
    folder = os.environ.get("SAFEHOLD_TRACES")
    if not folder:
        pytest.skip("SAFEHOLD_TRACES does not name a folder of public speed traces")
    return Path(folder)
