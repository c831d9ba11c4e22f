"""Arrays that take long to compute, kept on disk. Losing them costs only time."""

import hashlib
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from eegfmri_app import __version__
from eegfmri_app.derivatives.atomic import staged
from eegfmri_app.errors import OutputError

Arrays = dict[str, np.ndarray]


def cached(work_dir: Path | None, name: str, key: bytes, compute: Callable[[], Arrays]) -> Arrays:
    folder = work_dir or platformdirs.user_cache_path("eegfmri-app")
    path = folder / f"{name}-{hashlib.sha256(__version__.encode() + key).hexdigest()[:20]}.npz"
    with (
        suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
        np.load(path, allow_pickle=False) as stored,
    ):
        return dict(stored)
    arrays = compute()
    with suppress(OutputError), staged(path) as temporary:
        np.savez(temporary, allow_pickle=False, **arrays)
    return arrays
