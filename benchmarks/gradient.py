"""Speed and memory of gradient removal, filtering and resampling, beside MNE's in the same run.

    python -m benchmarks.gradient [--minutes 10] [--long-minutes 60]

Each contestant runs in a process of its own, on a simulated 64-channel, 5 kHz recording that it
reads from a 16-bit file, as an amplifier writes it. The hour takes 2.3 GB of temporary disk.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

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


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts KiB


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--long-minutes", type=float, default=60, help="0 skips the long run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.eeg"
        onsets = alone(write_recording, path, arguments.minutes)
        short, peer = alone(ours, path, onsets), alone(theirs, path, onsets)
        print(f"{arguments.minutes:g} simulated minutes, {N_CHANNELS} channels at {SFREQ:g} Hz")
        print(f"  MNE   {peer['seconds']:6.1f} s  {peer['gb']:.2f} GB")
        print(
            f"  ours  {short['seconds']:6.1f} s  {short['gb']:.2f} GB  "
            f"{peer['seconds'] / short['seconds']:.1f} times as fast; "
            f"{peer['seconds'] / (short['seconds'] + short['finding']):.1f} times with the "
            f"{short['finding']:.1f} s it takes to find the volumes"
        )
        if arguments.long_minutes:
            long = alone(ours, path, alone(write_recording, path, arguments.long_minutes))
            print(f"{arguments.long_minutes:g} simulated minutes")
            print(
                f"  ours  {long['seconds']:6.1f} s  {long['gb']:.2f} GB  "
                f"{long['seconds'] / short['seconds']:.1f} times the time for "
                f"{arguments.long_minutes / arguments.minutes:g} times the data; "
                f"{long['finding']:.1f} s to find the volumes"
            )


if __name__ == "__main__":
    main()
