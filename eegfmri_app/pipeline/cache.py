"""Arrays that take long to compute, kept on disk. Losing them costs only time."""

import hashlib
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from eegfmri_app import __version__
from eegfmri_app.core import touched
from eegfmri_app.derivatives.atomic import staged
from eegfmri_app.errors import OutputError

Arrays = dict[str, np.ndarray]


def cached(cache_dir: Path | None, name: str, key: bytes, compute: Callable[[], Arrays]) -> Arrays:
    if cache_dir is None:
        return compute()
    path = cache_dir / f"{name}-{hashlib.sha256(__version__.encode() + key).hexdigest()[:20]}.npz"
    with (
        suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
        np.load(path, allow_pickle=False) as stored,
    ):
        return dict(stored)
    arrays = compute()
    # Under a watcher of its own, as this is no output of the step that needs it.
    with suppress(OutputError), touched.watching(), staged(path) as temporary:
        np.savez(temporary, allow_pickle=False, **arrays)
    return arrays
