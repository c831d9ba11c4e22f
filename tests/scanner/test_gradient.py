import numpy as np
import pytest

from eegfmri_app.eeg.downsample import ArraySource, downsample
from eegfmri_app.eeg.scanner.gradient import remove_gradient
from eegfmri_app.eeg.scanner.quality import slice_residue, volume_locking
from eegfmri_app.eeg.scanner.scans import find_scans
from eegfmri_app.errors import DataError
from eegfmri_app.simulate.gradient import simulate_gradient
from tests.scanner.models import RATE, burst_gradient, cap, error, lowered, simulated_eeg


def clean(artifact, sfreq, tr=2.0, markers=None, **options):
    """The result, the true EEG and the scans, for ``artifact`` planted in simulated EEG."""
    eeg = simulated_eeg(len(artifact), sfreq, artifact.shape[1] / sfreq, np.random.default_rng(9))
    source = ArraySource(eeg + artifact, sfreq)
    scans = find_scans(source, tr, markers)
    return remove_gradient(source, scans, RATE, **options), lowered(eeg, sfreq), scans


def simulated(sfreq=1000, duration=70, start=3.3, **options):
    rng = np.random.default_rng(0)
    return simulate_gradient(cap(10), sfreq, duration, start, 2.0, 30, rng, **options)


def assert_clean(cleaned, truth, scan, limit=0.25):
    assert error(cleaned, truth) < limit
    assert error(cleaned, truth, scan.start - 0.5, scan.start + 2) < 2 * limit
    assert error(cleaned, truth, scan.stop - 2, scan.stop + 0.5) < 2 * limit


@pytest.mark.parametrize("sfreq", [250, 500, 1024, 5000])
def test_simulated_artifact_is_removed_at_any_rate(sfreq):
    result, truth, (scan,) = clean(simulated(sfreq, clock_ppm=170).read(), sfreq)
    assert_clean(result.data, truth, scan)
    assert error(result.data, truth, low=30, high=100) < 0.6
    assert not len(result.movements[0])


@pytest.mark.parametrize("seed", range(6))
def test_any_sequence_is_removed(seed):
    rng = np.random.default_rng(seed)
    sfreq, tr = rng.choice([500, 1000, 2048]), rng.uniform(0.6, 2.5)
    onsets = rng.uniform(0, 4) + tr * (1 + rng.uniform(-2e-4, 2e-4)) * np.arange(int(64 / tr))
    options = {"active": rng.choice([1, 0.8]), "step_at": rng.uniform(20, 50)}
    artifact = burst_gradient(10, sfreq, 70, onsets, int(14 * tr), rng, **options)
    result, truth, (scan,) = clean(artifact, sfreq, tr, onsets + 0.04 if seed % 2 else None)
    assert_clean(result.data, truth, scan, limit=0.3)


def test_templates_are_split_where_the_head_moved():
    artifact = simulated(movements=[20.5, 50.0])
    result, truth, (scan,) = clean(artifact.read(), 1000)
    np.testing.assert_allclose(scan.onsets[result.movements[0]], [20.5, 50.0], atol=2)
    assert_clean(result.data, truth, scan)


def test_volumes_that_stray_from_the_clock_are_aligned():
    rng = np.random.default_rng(0)
    onsets = 3 + 2.0 * np.arange(32) + rng.normal(0, 1e-4, 32)
    result, truth, (scan,) = clean(burst_gradient(10, 2000, 70, onsets, 30, rng), 2000)
    assert np.std(scan.onsets + result.shifts[0] - onsets) < 1e-5
    assert_clean(result.data, truth, scan)


@pytest.mark.parametrize(
    ("start", "n_volumes"), [(0.002, 35), (-0.7, 40)], ids=["fills the file", "outlasts the file"]
)
def test_the_ends_of_the_file_are_cleaned(start, n_volumes):
    artifact = simulated(start=start, n_volumes=n_volumes, pause=0, clock_ppm=-60)
    result, truth, (scan,) = clean(artifact.read(), 1000)
    assert_clean(result.data, truth, scan, limit=0.3)


def test_two_scans_and_an_aborted_volume_are_cleaned():
    rng = np.random.default_rng(0)
    first = burst_gradient(10, 1000, 70, 1 + 2.0001 * np.arange(15), 30, rng, stop=30.13)
    second = burst_gradient(10, 1000, 70, 35.5 + 2.0001 * np.arange(16), 30, rng)
    result, truth, scans = clean(first + second, 1000)
    assert [scan.partial_last for scan in scans] == [True, False]
    for scan in scans:
        assert_clean(result.data, truth, scan, limit=0.3)


@pytest.mark.parametrize("n_volumes", [3, 5])
def test_fewer_volumes_than_the_window_leave_only_the_share_of_a_mean(n_volumes):
    result, truth, (scan,) = clean(simulated(duration=20, n_volumes=n_volumes).read(), 1000)
    assert error(result.data, truth, scan.start, scan.stop) < 1.15 / np.sqrt(n_volumes)


def test_an_artifact_with_a_mean_leaves_no_step():
    artifact = simulated(5000, duration=50).read()
    result, truth, (scan,) = clean(artifact + 0.5 * np.abs(artifact), 5000)
    assert_clean(result.data, truth, scan, limit=0.4)


def test_flat_clipped_and_offset_channels_in_any_unit_do_no_harm():
    eeg = simulated_eeg(10, 1000, 70, np.random.default_rng(0))
    data = 1e6 * (eeg + simulated().read())
    data[0], data[1] = 7.0, np.clip(data[1], -300, 300)
    data[2] += 5e4 + 20 * np.arange(70_000) / 1000
    source = ArraySource(data, 1000)
    cleaned = remove_gradient(source, find_scans(source, 2.0), RATE).data
    assert np.all(cleaned[0] == 7) and np.isfinite(cleaned).all()
    assert error(cleaned[2:] / 1e6, lowered(eeg, 1000)[2:], 2, 68) < 0.25


def test_a_jolt_in_one_volume_does_not_spread_to_the_others():
    times = np.arange(70_000) / 1000
    jolt = 1e-3 * np.exp(-(((times - 34) / 0.4) ** 2)) * np.sin(25 * times)
    result, truth, _ = clean(simulated().read() + np.linspace(-1, 1, 10)[:, None] * jolt, 1000)
    assert error(result.data, truth, 0, 30) < 0.3  # a plain mean of 33 volumes leaves 0.7


def test_without_scans_it_only_resamples():
    source = ArraySource(simulated_eeg(3, 1000, 10, np.random.default_rng(0)), 1000)
    np.testing.assert_array_equal(remove_gradient(source, [], RATE).data, downsample(source, RATE))


def test_residual_components_take_what_no_template_follows():
    artifact = simulated().read()
    times = np.arange(70_000) / 1000
    volume = np.clip((times - 3.3) // 2.00006, -1, 33).astype(int)
    sizes = np.append(np.random.default_rng(0).standard_normal(33), [0, 0])[volume]
    vibration = 1e-5 * sizes * np.sin(2 * np.pi * 73 * ((times - 3.3) % 2.00006))
    errors = []
    for count in (0, 2):
        result, truth, _ = clean(artifact + vibration, 1000, residual_components=count)
        errors.append(error(result.data, truth, low=60, high=90))
    assert errors[1] < 0.3 * errors[0]


def test_residue_at_the_slice_harmonics_is_measured():
    artifact = simulated()
    result, _, (scan,) = clean(artifact.read(), 1000)
    residue = slice_residue(result.data, RATE, scan)
    np.testing.assert_allclose(
        residue.frequencies, artifact.slice_frequency * np.r_[1:7], rtol=1e-3
    )
    assert np.abs(residue.decibels[:3]).max() < 2
    times = np.arange(result.data.shape[1]) / RATE
    planted = result.data + 5e-6 * np.sin(2 * np.pi * residue.frequencies[1] * times)
    assert slice_residue(planted, RATE, scan).decibels[1] > 15
    assert slice_residue(planted, RATE, scan, 21.0).frequencies[0] == 21


def test_only_a_response_in_step_with_the_volumes_is_called_locked():
    _, _, scans = clean(simulated(clock_ppm=0).read(), 1000)
    onsets = 3.3 + 8.0 * np.arange(8)
    locked = volume_locking(10, onsets, 4.0, scans)
    assert locked.locked and locked.loss == pytest.approx(16 / 33, abs=0.01)
    assert not volume_locking(10, onsets + np.arange(8) / 80, 4.0, scans).locked
    assert not volume_locking(10.25, onsets, 4.0, scans).locked
    assert not volume_locking(10, onsets, 4.0, []).locked
    with pytest.raises(DataError, match="durations"):
        volume_locking(10, onsets, 0.0, scans)


def test_bad_options_are_refused():
    source = ArraySource(np.zeros((2, 1000)), 1000)
    with pytest.raises(DataError, match="window"):
        remove_gradient(source, [], RATE, window=1)
    with pytest.raises(DataError, match="shape"):
        remove_gradient(source, [], RATE, pulse=np.zeros((1, 250)))


@pytest.mark.parametrize("clock_ppm", [20, 130])
def test_a_readout_that_was_aliased_in_recording_is_timed_and_removed(clock_ppm):
    since = (np.arange(70_000) / 1000 - 3.3) / (1 + clock_ppm * 1e-6)
    in_slice = since % (2 / 30)
    readout = np.sin(15 * np.pi * in_slice) ** 2 * np.sin(2 * np.pi * 730 * in_slice)
    select = 0.3 * np.sin(30 * np.pi * in_slice) + 0.3 * np.sin(90 * np.pi * in_slice)
    mixing = 1e-3 * np.random.default_rng(0).standard_normal((10, 2))
    result, truth, (scan,) = clean(mixing @ ([readout, select] * (abs(since - 32) < 32)), 1000)
    np.testing.assert_allclose(
        scan.onsets, 3.3 + 2 * (1 + clock_ppm * 1e-6) * np.r_[:32], atol=1e-3
    )
    assert error(result.data, truth) < 0.25
    # The ends of a scan are cleaned without a model of the aliases, and keep more.
    assert error(result.data, truth, scan.start - 0.5, scan.start + 8) < 0.8
    assert error(result.data, truth, scan.stop - 8, scan.stop + 0.5) < 0.8
