import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference():
    """The folder of real recordings and layouts, which is not part of the project."""
    folder = os.environ.get("EEGFMRI_REFERENCE")
    if not folder:
        pytest.skip("EEGFMRI_REFERENCE does not point at the reference recordings")
    return Path(folder)
