import os
from pathlib import Path

# Set before PyTorch loads: the suite runs one worker a core, and subprocesses inherit it.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which may not be redistributed with the project."""
    folder = os.environ.get("MTNET_RECORDINGS")
    if not folder:
        pytest.skip("MTNET_RECORDINGS does not name a folder of real recordings")
    return Path(folder)
