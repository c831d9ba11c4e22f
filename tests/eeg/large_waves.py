"""Large waves and faults planted in EEG, for the tests and for validation/large_waves.py."""

from dataclasses import dataclass
from functools import cache, partial

import mne
import numpy as np

from eegfmri_app.eeg import faults, ica
from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.filters import band_pass
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.eeg.scanner.clean import high_pass, remove_artifacts
from eegfmri_app.simulate import scalp, transients
from eegfmri_app.simulate.pulse import simulate_pulse
from eegfmri_app.simulate.transients import GENERALISED, discharge
from tests.app.test_cleaning import SFREQ, real_eeg
from tests.scanner import cases, models
from tests.scanner.models import RATE

POLES = ("Fp1", "Fp2")
# Each with the range of its size from trough to peak, in microvolts.
WAVES = {
    "slow wave": (transients.slow_wave, 100, 400),
    "K-complex": (transients.k_complex, 100, 400),
    "focal spike": (partial(discharge, under=["C3"], wave=0), 80, 300),
    "temporal spike-and-wave": (partial(discharge, under=["F7", "T7"]), 80, 400),
    "frontal spike-and-wave": (partial(discharge, under=POLES), 100, 400),
    "generalised spike-and-wave": (partial(discharge, under=GENERALISED), 150, 600),
    "generalised 3 Hz run": (partial(discharge, under=GENERALISED, wave=1, cycles=12), 200, 800),
    "frontal 3 Hz run": (partial(discharge, under=POLES, wave=1, cycles=9), 150, 500),
}
FAULTS = {
    "movement": (transients.movement, 500, 3000),
    "electrode pop": (transients.electrode_pop, 600, 3000),
    "muscle burst": (transients.muscle_burst, 700, 2000),
}
_FEW = ["C3", "Fz", "O2", "T7", "C4", "F3", "F4", "P3"]


@cache
def _real(reference, name):
    eeg, channels, _ = real_eeg(reference, name)
    return models.at_rate(eeg, SFREQ, RATE), template_positions(channels)


def background(name, rng, duration=120, reference=None):
    """EEG and its positions: real ("rest", "erp"), or simulated for a number of channels."""
    if isinstance(name, str):
        eeg, positions = _real(reference, name)
        start = rng.integers(eeg.shape[1] - round(duration * RATE))
        return eeg[:, start : start + round(duration * RATE)], positions
    names = _FEW[:name] if name <= len(_FEW) else scalp.CHANNELS
    if name == 64:
        names = mne.channels.make_standard_montage("biosemi64").ch_names
    positions = template_positions(names)
    # The model's own electrodes are a dense spiral; each of ours takes the nearest.
    centred = positions - positions.mean(axis=0) * [0, 1, 0] - [0, 0, 0.02]
    nearest = np.linalg.norm(centred[:, None] - models.cap(128), axis=2).argmin(axis=1)
    eeg = models.simulated_eeg(128, RATE, duration, rng)[nearest]
    return eeg + 1e-6 * rng.standard_normal(eeg.shape, dtype=np.float32), positions


def blink(positions, sfreq, rng, size):
    """The field of two dipoles in the eyes, with a quick rise and a slower fall."""
    offsets = positions[:, None] - np.array([[-0.032, 0.085, -0.01], [0.032, 0.085, -0.01]])
    field = (offsets @ [0, 0.5, 1] / np.linalg.norm(offsets, axis=2) ** 3).sum(axis=1)
    times = np.arange(round(0.6 * sfreq)) / sfreq / rng.uniform(0.025, 0.04)
    course = times**3 * np.exp(-times)
    return size * np.outer(field / field.max(), course / course.max())


def train(kind, positions, onsets, n_samples, rng, one_focus=True):
    """Events of a kind, and their slices. A patient's discharges keep their focus and shape."""
    make, smallest, largest = kind
    sizes = 1e-6 * np.exp(rng.uniform(np.log(smallest), np.log(largest), len(onsets)))
    seeds = rng.integers(2**31, size=len(onsets))
    if one_focus and getattr(make, "func", None) is discharge:
        seeds[:] = seeds[0]
    events = [
        make(positions, RATE, np.random.default_rng(seed), size)
        for seed, size in zip(seeds, sizes, strict=True)
    ]
    starts = np.round(np.array(onsets) * RATE).astype(int)
    spans = [slice(at, at + each.shape[1]) for at, each in zip(starts, events, strict=True)]
    return transients.place(events, onsets, RATE, n_samples), spans


def filtered(data):
    data = models.lowered(data, RATE)
    high_pass(data, RATE, 0.25)
    return band_pass(data, RATE, None, 70)


@dataclass(frozen=True)
class Cleaned:
    data: np.ndarray
    bad: np.ndarray
    bad_channels: int
    components: list


def clean(eeg, positions, scanner, seed, ecg=True, **options):
    """The command's steps at their defaults. `scanner` is "none", "pulse" or a model of both."""
    count, rng = len(eeg), np.random.default_rng(seed)
    options |= {"highpass": 0.25, "positions": positions}
    amplitude, duration = 40e-6, eeg.shape[1] / RATE
    if scanner in cases.MODELS:
        size = amplitude / models.band(eeg).std()
        case = cases.in_scanner(models.at_rate(eeg, RATE, SFREQ), SFREQ, scanner, seed, size)
        cleaning = case.clean(markers=True, ecg=ecg, **options)[1]
    else:
        pulse = simulate_pulse(positions, RATE, duration, rng, amplitude=amplitude)
        data = np.vstack([eeg + pulse.eeg if scanner == "pulse" else eeg, pulse.ecg])
        arguments = ArraySource(data, RATE), [], RATE, range(count), count if ecg else None
        cleaning = remove_artifacts(*arguments, **options)
    data, components = band_pass(cleaning.data[:count], RATE, None, 70), []
    bad_channels = np.count_nonzero(faults.find_bad_channels(data, RATE))
    if count >= ica.MIN_CHANNELS:
        calm = ~faults.find_bad_samples(data, RATE, widespread_only=True, positions=positions)
        beats = cleaning.beats.times if cleaning.n_waveforms else None
        components = ica.find_artifact_components(data, RATE, positions, calm, data[:0], beats)
        data = data - sum(np.outer(each.pattern, each.source) for each in components)
    bad = faults.find_bad_samples(data, RATE, positions=positions)
    return Cleaned(data, bad, bad_channels, components)


def kept(cleaned, eeg, planted, spans):
    """Each event's size in what cleaning left beside the background `eeg`, over its true size.

    Sizes are least-squares weights of the event's waveform, at its strongest electrode.
    """
    left, true = cleaned - filtered(eeg), filtered(planted)
    shares = []
    for span in spans:
        row = np.ptp(true[:, span], axis=1).argmax()
        wave = true[row, span] - true[row, span].mean()
        shares.append(left[row, span] @ wave / (wave @ wave))
    return np.array(shares)


def marked(bad, spans):
    """For each event, whether any of it is marked."""
    return np.array([bad[span].any() for span in spans])


def faults_marked(fault, eeg, positions, rng, placed=True):
    """Plant a fault every 20 s. For each, whether its loudest moment is marked."""
    onsets = np.arange(5, eeg.shape[1] / RATE - 5, 20.0)
    onsets += rng.random(len(onsets))
    if fault == "dropout":
        data, moments = eeg.copy(), np.round((onsets + 1.5) * RATE).astype(int)
        for moment in moments:
            data[:, moment - round(1.5 * RATE) : moment + round(1.5 * RATE)] = 0
    else:
        planted, spans = train(FAULTS[fault], positions, onsets, eeg.shape[1], rng)
        data = eeg + planted
        moments = [span.start + np.abs(planted[:, span]).max(axis=0).argmax() for span in spans]
    options = {"positions": positions} if placed else {}
    return faults.find_bad_samples(filtered(data), RATE, **options)[moments]


def rhythm(wave, positions, n_samples, rng):
    """One of `WAVES` about once a second, throughout."""
    onsets = np.cumsum(
        rng.uniform(0.9, 1.3) * rng.uniform(0.95, 1.05, round(1.3 * n_samples / RATE))
    )
    onsets = onsets[onsets < n_samples / RATE - 0.5]
    event = WAVES[wave][0](positions, RATE, rng, 150e-6)
    events = [event * size for size in rng.uniform(0.7, 1.3, len(onsets))]
    return transients.place(events, onsets, RATE, n_samples)


def trial(wave, name, scanner, seed, duration=120, reference=None, **options):
    """Plant a wave every 9 s with blinks between. Sizes kept of both; marks; bad channels."""
    rng = np.random.default_rng(seed)
    eeg, positions = background(name, rng, duration, reference)
    slots = np.arange(6, duration - 10, 9.0)
    onsets = slots + rng.uniform(0, 1, len(slots))
    waves, spans = train(WAVES[wave], positions, onsets, eeg.shape[1], rng)
    blinks, blink_spans = 0 * waves, []
    if len(eeg) >= ica.MIN_CHANNELS and name != "erp":  # that recording has its own
        onsets = np.r_[slots + 6, slots + 7.5] + rng.uniform(0, 0.7, 2 * len(slots))
        blinks, blink_spans = train((blink, 100, 250), positions, onsets, eeg.shape[1], rng)
    result = clean(eeg + waves + blinks, positions, scanner, seed, **options)
    return (
        kept(result.data, eeg, waves, spans),
        marked(result.bad, spans),
        kept(result.data, eeg + waves, blinks, blink_spans),
        result.bad_channels,
    )
