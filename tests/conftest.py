import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["support.s3"]

# Set in the environment, so that worker processes and commands started by a test are as strict.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("IONLAKE_REFERENCE_DATA")
    if not folder:
        pytest.skip("IONLAKE_REFERENCE_DATA does not name the folder of real data")
    return Path(folder)
