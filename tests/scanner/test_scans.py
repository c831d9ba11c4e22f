import numpy as np
import pytest

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner.gradient import remove_gradient
from eegfmri_app.eeg.scanner.scans import find_scans
from eegfmri_app.errors import DataError
from eegfmri_app.simulate.gradient import simulate_gradient
from eegfmri_app.simulate.pulse import simulate_pulse
from tests.scanner.models import burst_gradient, cap, erp_eeg, rest_eeg, simulated_eeg


def recording(start=3.3, sfreq=1000, duration=40, **options):
    rng = np.random.default_rng(0)
    artifact = simulate_gradient(cap(8), sfreq, duration, start, 2.0, 30, rng, **options)
    eeg = simulated_eeg(8, sfreq, duration, rng)
    return ArraySource(eeg + artifact.read(), sfreq), artifact.onsets


def bursts(onsets, sfreq=1000, duration=40, n_slices=25, seed=0, **options):
    rng = np.random.default_rng(seed)
    artifact = burst_gradient(8, sfreq, duration, onsets, n_slices, rng, **options)
    return ArraySource(artifact + simulated_eeg(8, sfreq, duration, rng), sfreq)


@pytest.mark.parametrize("seed", range(12))
def test_any_sequence_is_timed_without_markers(seed):
    rng = np.random.default_rng(seed)
    sfreq, tr = rng.choice([1000, 2048, 5000]), rng.uniform(0.5, 3)
    n_slices, active = int(tr * rng.uniform(9, 20)), rng.choice([1, 0.97, 0.6])
    period = tr * (1 + rng.uniform(-2e-4, 2e-4))
    onsets = rng.uniform(0.2, 6) + period * np.arange(int(22 / tr))
    (scan,) = find_scans(bursts(onsets, sfreq, 30, n_slices, seed, active=active), tr)
    np.testing.assert_allclose(scan.onsets, onsets, atol=1e-3, rtol=0)
    assert np.ptp(scan.onsets - onsets) < 0.1 / sfreq
    assert scan.slice_frequency == pytest.approx(n_slices / active / period, rel=2e-3)
    assert scan.landmark in ("scan start", "pause")
    assert not scan.partial_first and not scan.partial_last


@pytest.mark.parametrize("sfreq", [250, 500, 1000, 5000])
@pytest.mark.parametrize("pause", [0, 0.02])
def test_simulated_onsets_are_right_to_a_millisecond_or_a_sample(sfreq, pause):
    source, onsets = recording(sfreq=sfreq, pause=pause, clock_ppm=-200)
    (scan,) = find_scans(source, 2.0)
    np.testing.assert_allclose(scan.onsets, onsets, atol=max(1e-3, 1 / sfreq), rtol=0)
    assert np.ptp(scan.onsets - onsets) < 1e-4


def test_faulty_markers_set_the_phase_and_dummy_scans_are_added():
    source, onsets = recording()
    rng = np.random.default_rng(1)
    markers = (np.round((onsets - 0.03) * 1000) + rng.integers(-1, 2, len(onsets))) / 1000
    markers = np.concatenate([np.delete(markers, [0, 1, 2, 8, 9]), markers[[5, 12]] + 0.02])
    (scan,) = find_scans(source, 2.0, markers)
    np.testing.assert_allclose(scan.onsets, onsets - 0.03, atol=7e-4, rtol=0)
    assert (scan.landmark, scan.n_marked) == ("markers", len(onsets) - 5)


def test_several_scans_are_split_and_share_the_phase_of_the_markers():
    first, second = 1.2 + 2.0002 * np.arange(7), 19.77 + 2.0002 * np.arange(9)
    data = bursts(first).data + bursts(second).data
    scans = find_scans(ArraySource(data, 1000), 2.0, second + 0.05)
    assert [scan.n_marked for scan in scans] == [0, 9]
    for scan, onsets in zip(scans, (first, second), strict=True):
        np.testing.assert_allclose(scan.onsets, onsets + 0.05, atol=1e-3, rtol=0)


@pytest.mark.parametrize("fraction", [0.05, 0.5, 0.93])
def test_an_aborted_volume_is_reported_and_not_counted(fraction):
    onsets = 2.5 + 2.0001 * np.arange(12)
    (scan,) = find_scans(bursts(onsets, stop=onsets[-1] + 2 * fraction), 2.0)
    assert scan.partial_last and len(scan.onsets) == 11


@pytest.mark.parametrize("pause", [0.02, 0.5])
def test_a_file_that_lies_within_a_scan_is_timed_from_the_pause(pause):
    source, onsets = recording(start=-0.7, n_volumes=30, pause=pause)
    (scan,) = find_scans(source, 2.0)
    assert (scan.landmark, scan.partial_first, scan.partial_last) == ("pause", True, True)
    np.testing.assert_allclose(scan.onsets, onsets[1:20], atol=1e-3, rtol=0)


def test_with_no_landmark_the_phase_is_called_an_assumption_until_markers_give_it():
    source, onsets = recording(start=-0.7, n_volumes=30, pause=0)
    assert find_scans(source, 2.0)[0].landmark == "file start"
    (scan,) = find_scans(source, 2.0, onsets[1:20])
    np.testing.assert_allclose(scan.onsets, onsets[1:20], atol=1e-4, rtol=0)


@pytest.mark.parametrize("pause", [0, 0.02])
def test_a_scan_that_fills_the_file_keeps_all_its_volumes(pause):
    source, onsets = recording(start=0.002, n_volumes=20, clock_ppm=-100, pause=pause)
    np.testing.assert_allclose(find_scans(source, 2.0)[0].onsets, onsets, atol=1e-3, rtol=0)


def test_units_offsets_and_dead_channels_change_nothing():
    source, _ = recording()
    data = source.data * 3e7 + 1e6
    data[0], data[3] = 0, np.clip(data[3], 0.99e6, 1.01e6)
    (plain,), (odd,) = find_scans(source, 2.0), find_scans(ArraySource(data, 1000), 2.0)
    np.testing.assert_allclose(odd.onsets, plain.onsets, atol=1e-4, rtol=0)


def test_clean_real_eeg_has_no_scans_even_with_markers(reference):
    (rest, _, rest_rate), (task, _, _, task_rate) = rest_eeg(reference), erp_eeg(reference)
    for source in (ArraySource(rest, rest_rate), ArraySource(task, task_rate)):
        assert find_scans(source, 2.0, np.arange(2.0, 170, 2)) == []


def test_mains_and_a_steady_pulse_are_no_scanner():
    rng = np.random.default_rng(0)
    times = np.arange(40_000) / 1000
    mains = 1e-3 * np.sin(2 * np.pi * 50 * times) + 2e-4 * np.sin(2 * np.pi * 150 * times)
    beat = simulate_pulse(cap(8), 1000, 10, rng).eeg[:, 4000:5000]
    data = simulated_eeg(8, 1000, 40, rng) + mains + np.tile(beat * np.hanning(1000), 40)
    assert find_scans(ArraySource(data, 1000), 2.0) == []
    assert find_scans(ArraySource(np.zeros((4, 40_000)), 1000), 2.0) == []


def test_corrected_eeg_is_not_corrected_twice():
    source, onsets = recording()
    cleaned = remove_gradient(source, find_scans(source, 2.0), 250).data
    assert find_scans(ArraySource(cleaned, 250), 2.0, onsets) == []
    with_residue, _ = recording(amplitude=2e-5)
    assert find_scans(with_residue, 2.0, onsets) == []


def test_contradictions_are_refused():
    source, _ = recording()
    with pytest.raises(DataError, match="not at the TR"):
        find_scans(source, 2.5)
    with pytest.raises(DataError, match="keep step"):
        find_scans(source, 2.0, np.arange(4, 38, 2.1))
    with pytest.raises(DataError, match="seconds"):
        find_scans(source, 2000)
