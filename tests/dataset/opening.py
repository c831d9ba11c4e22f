"""A small recording, and what the readers make of it."""

import numpy as np
from scipy.signal import lfilter

from eegfmri_app.core.settings import EegSettings
from eegfmri_app.dataset.eeg_file import open_eeg
from eegfmri_app.dataset.index import Index
from eegfmri_app.dataset.recordings import eeg_files, find_recordings
from eegfmri_app.dataset.selection import Selection
from tests.builders import write_table
from tests.dataset.formats import save
from tests.dataset.looking import settings_of

NAMES = ["F3", "F4", "C3", "C4", "O1", "O2"]
RATE = 200


def volts(seconds=20, sfreq=RATE, seed=0):
    noise = np.random.default_rng(seed).standard_normal((len(NAMES), round(seconds * sfreq)))
    return 8e-6 * lfilter([1], [1, -0.9], noise)


def base(root, stem="task-a"):
    return root / "sub-01" / "eeg" / f"sub-01_{stem}_eeg"


def saved(root, format, markers=(), gaps=(), data=None, stem="task-a", names=NAMES, **options):
    data = volts() if data is None else data
    return save(base(root, stem), format, data, RATE, names, markers, gaps, **options)


def beside(root, suffix, rows, columns=("onset", "duration", "trial_type")):
    return write_table(root / "sub-01" / "eeg" / f"sub-01_task-a_{suffix}.tsv", rows, columns)


def all_files(root):
    index = Index(root, "01")
    found = find_recordings(index, Selection(root), EegSettings())
    return [eeg_files(index, file) for file in found]


def opened(root, **settings):
    assignments = [f"eeg.{key}={value}" for key, value in settings.items()]
    return open_eeg(all_files(root)[0], settings_of(assignments).eeg)


def samples(eeg):
    return eeg.signal.read(0, eeg.signal.n_samples)


def marks(eeg):
    return [(round(onset, 4), name) for onset, _, name in eeg.markers.itertuples(index=False)]


def pieces(eeg):
    """Start, stop and gap, in seconds."""
    rate = eeg.signal.sfreq
    return [(p.first / rate, p.last / rate, p.gap and round(p.gap, 5)) for p in eeg.pieces]


def edit(path, old, new):
    content = path.read_bytes()
    old, new = (each.encode() if isinstance(each, str) else each for each in (old, new))
    assert old in content
    path.write_bytes(content.replace(old, new))
