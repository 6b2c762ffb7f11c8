import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cases():
    """The folder of other programs' input files, which their licences keep out of this project."""
    folder = os.environ.get("OPENMM_PMM_CASES")
    if not folder:
        pytest.skip("OPENMM_PMM_CASES does not name the folder of SHARC's and PyMM's input files")
    return Path(folder)


@pytest.fixture(scope="session")
def samples():
    """The folder with one stored file of each released format."""
    return Path(__file__).parent / "samples"


@pytest.fixture
def rng():
    return np.random.default_rng(2014)
