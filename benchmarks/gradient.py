"""Speed and memory of gradient removal, filtering and resampling, beside MNE's in the same run.

Each contestant runs in a process of its own, on a simulated 64-channel, 5 kHz recording that it
reads from a 16-bit file, as an amplifier writes it. The hour takes 2.3 GB of temporary disk.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import alone, faster, longer, peak_gb
from eegfmri_app.eeg.scanner.clean import high_pass
from eegfmri_app.eeg.scanner.gradient import remove_gradient
from eegfmri_app.eeg.scanner.scans import find_scans
from eegfmri_app.simulate.gradient import simulate_gradient

N_CHANNELS, SFREQ, TR, TARGET = 64, 5000.0, 2.0, 250.0
RESOLUTION = 0.5e-6  # volts


class FileSource:
    sfreq, n_channels = SFREQ, N_CHANNELS

    def __init__(self, path: Path) -> None:
        self.path = path
        self.n_samples = path.stat().st_size // (2 * N_CHANNELS)

    def read(self, start: int, stop: int) -> np.ndarray:
        count, offset = (stop - start) * N_CHANNELS, 2 * start * N_CHANNELS
        values = np.fromfile(self.path, np.int16, count, offset=offset)
        return (values * np.float32(RESOLUTION)).reshape(-1, N_CHANNELS).T


def write_recording(path: Path, minutes: float) -> np.ndarray:
    """Write artifact and noise; return the volumes' onsets."""
    rng = np.random.default_rng(0)
    positions = rng.standard_normal((N_CHANNELS, 3))
    artifact = simulate_gradient(
        positions, SFREQ, 60 * minutes, 5.0, TR, 33, rng, movements=[25 * minutes]
    )
    step = 50_000
    noise = 40 * rng.standard_normal((N_CHANNELS, 20 * step), dtype=np.float32)
    with path.open("wb") as file:
        for start in range(0, artifact.n_samples, step):
            piece = artifact.read(start, min(start + step, artifact.n_samples)) / RESOLUTION
            piece += noise[:, rng.integers(19 * step) :][:, : piece.shape[1]]
            file.write(piece.T.astype(np.int16).tobytes())
    return artifact.onsets


def ours(path: Path, _: np.ndarray) -> dict[str, float]:
    source = FileSource(path)
    begun = time.perf_counter()
    scans = find_scans(source, TR)
    found = time.perf_counter()
    high_pass(remove_gradient(source, scans, TARGET).data, TARGET, 0.5)
    return {"seconds": time.perf_counter() - found, "finding": found - begun, "gb": peak_gb()}


def theirs(path: Path, onsets: np.ndarray) -> dict[str, float]:
    """MNE is given the volumes' times and is not charged for reading the file."""
    import mne

    mne.set_log_level("error")
    source = FileSource(path)
    data = np.ascontiguousarray(source.read(0, source.n_samples), dtype=float)
    raw = mne.io.RawArray(data, mne.create_info(N_CHANNELS, SFREQ, "eeg"))
    events = np.round(onsets * SFREQ).astype(int)
    begun = time.perf_counter()
    mne.preprocessing.remove_fmri_gradient_artifact(raw, events, tr_tol=1, copy=False)
    raw.filter(0.5, 100.0).resample(TARGET)
    return {"seconds": time.perf_counter() - begun, "gb": peak_gb()}


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.eeg"
        onsets = alone(write_recording, path, 10)
        short, peer = alone(ours, path, onsets), alone(theirs, path, onsets)
        long = alone(ours, path, alone(write_recording, path, 60))
    more = (
        f"; {peer['seconds'] / (short['seconds'] + short['finding']):.0f} with finding the "
        "volumes; "
        f"{short['gb']:.1f} GB against {peer['gb']:.1f}"
    )
    task = "Gradient removal, filter and resampling: 64 channels, 5 kHz, 10 minutes"
    yield faster(task, short["seconds"], "MNE", peer["seconds"], more)
    yield longer(
        "The same for an hour",
        long["seconds"],
        "10 minutes",
        short["seconds"],
        f"; {long['gb']:.1f} GB",
    )
