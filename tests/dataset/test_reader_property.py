"""One recording, saved in every format in random ways, is read back the same."""

import numpy as np
import pytest

from tests.dataset.formats import FORMATS, save
from tests.dataset.opening import NAMES, base, beside, opened, volts

SECONDS = 24


def ecg(times):
    return 5e-4 * (np.sin(2 * np.pi * 1.3 * times) + 0.5 * np.sin(2 * np.pi * 11 * times))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("seed", range(12))
def test_samples_markers_and_gaps_are_those_that_were_saved(tmp_path, seed, format):
    rng = np.random.default_rng(seed)
    sfreq = float(rng.choice([200, 250, 256, 500, 1000]))
    data = volts(SECONDS, sfreq, seed)
    edges = np.sort(rng.choice(np.arange(1, SECONDS, 0.5), 2 * rng.integers(4), replace=False))
    gaps = edges.reshape(-1, 2).tolist()
    onsets = np.sort(rng.choice(data.shape[1], 30, replace=False))
    names = rng.choice(["Response/R128", "Stimulus/S  1", "Comment/geöffnet, ja"], len(onsets))
    slow_rate = int(rng.choice([64, 100, 150]))
    options = {
        "state_gaps": rng.random() < 0.7,
        "unit": str(rng.choice(["uV", "µV", "mV", "V", "nV"])),
        "state_unit": rng.random() < 0.5,
        "encoding": str(rng.choice(["utf-8", "cp1252"])),
        "orientation": str(rng.choice(["multiplexed", "vectorized"])),
        "slow": [("ECG", ecg(np.arange(SECONDS * slow_rate) / slow_rate), slow_rate)],
        "first_record": rng.choice([0, 0.3945]),
        "separate": rng.random() < 0.5,
    }
    markers = list(zip(onsets / sfreq, names, strict=True))
    save(base(tmp_path), format, data, sfreq, NAMES, markers, gaps, **options)
    rows = [(name, options["unit"]) for name in NAMES]
    has_ecg = format in ("edf", "bdf")
    if has_ecg:
        rows.append(("ECG", options["unit"]))
    beside(tmp_path, "channels", rows, ("name", "units"))

    eeg = opened(tmp_path)
    assert eeg.signal.sfreq == pytest.approx(sfreq)
    assert [text for text in eeg.warnings if "Windows-1252" not in text] == []
    lengths = [stop - start if options["state_gaps"] else None for start, stop in gaps]
    assert [piece.gap for piece in eeg.pieces] == pytest.approx([0, *lengths])
    assert eeg.counts_gaps == (format == "fif" or (has_ecg and any(lengths)))
    spans = np.rint(np.r_[0, edges, SECONDS] * sfreq).astype(int).reshape(-1, 2)
    expected = []
    for piece, (first, last) in zip(eeg.pieces, spans, strict=True):
        cuts = [piece.first, *np.sort(rng.integers(piece.first, piece.last, 3)), piece.last]
        read = np.hstack([eeg.signal.read(*cuts[n : n + 2]) for n in range(4)])
        np.testing.assert_allclose(read[: len(NAMES)], data[:, first:last], atol=3e-9)
        if has_ecg:
            error = read[-1] - ecg(np.arange(first, last) / sfreq)
            assert np.abs(error[round(0.2 * sfreq) : -round(0.2 * sfreq)]).max() < 1e-6
        inside = (onsets >= first) & (onsets < last)
        expected += zip(onsets[inside] - first + piece.first, names[inside], strict=True)
    found = zip(np.rint(eeg.markers["onset"] * sfreq), eeg.markers["trial_type"], strict=True)
    assert list(found) == expected
