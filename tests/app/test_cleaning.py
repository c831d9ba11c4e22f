"""Raw EEG through the command line, judged as it is written. All artifacts are simulated."""

import mne
import numpy as np
import pandas as pd
import pytest

from eegfmri_app.eeg.montage import HEAD_CENTRE, HEAD_RADIUS
from eegfmri_app.pipeline import rereference
from eegfmri_app.simulate import scalp
from tests import builders
from tests.builders import app, table
from tests.scanner import cases, models
from tests.scanner.models import RATE

SFREQ = 1000


def real_eeg(reference, name):
    """Scalp channels at SFREQ, their names, and the recording."""
    path = {"rest": "rest_eeg/Subject00_1.edf", "erp": "erp/eeglab_data.set"}[name]
    raw = mne.io.read_raw(reference / "data" / path, preload=True, verbose="error")
    raw.drop_channels(
        [each for each in raw.ch_names if any(w in each for w in ("EOG", "ECG", "A1"))]
    )
    raw.crop(tmax={"rest": 179, "erp": 237.3}[name])  # the first ends in padding
    return models.at_rate(raw.get_data(), raw.info["sfreq"], SFREQ), raw.ch_names, raw


def cleaned(dataset, data, channels, markers, n_volumes, *settings):
    """Write a recording beside raw BOLD alone, and run `preprocess` on it."""
    dataset.eeg(
        markers=[(t, "Response/R128") for t in markers], sfreq=SFREQ, data=data, channels=channels
    )
    builders.write_nifti(
        dataset.path("sub-01_task-a", "func", "bold.nii"), np.ones((2, 2, 2, n_volumes)), 2
    )
    out = dataset.root.parent / "out"
    changes = ("--set", *settings) if settings else ()
    assert (
        app(
            dataset.root,
            out,
            "participant",
            "--method",
            "preprocess",
            "-w",
            out.parent / "work",
            *changes,
        )
        == 0
    )
    return mne.io.read_raw(next(out.rglob("*desc-clean_eeg.vhdr")), verbose="error").get_data(), out


def averaged(data):
    return data - data.mean(axis=0)


def as_written(dataset, eeg, channels, model, markers, *settings, seed=0):
    """The case, its cleaned EEG, and the errors against the average-referenced truth."""
    case = cases.in_scanner(eeg, SFREQ, model, seed)
    data = case.source.data[: len(eeg) + 1]
    marks = case.markers if markers else []
    result, out = cleaned(dataset, data, [*channels, "ECG"], marks, len(case.onsets) - 3, *settings)
    truth = averaged(models.lowered(eeg, SFREQ))
    start, stop = case.onsets[0], case.onsets[-1] + 2
    spans = (start, stop), (start, start + 8), (stop - 8, stop)
    return case, result[:-1], out, [models.error(result[:-1], truth, *span) for span in spans]


def p3(data, raw):
    targets = raw.annotations.onset[raw.annotations.description == "square"]
    samples = np.round(targets * RATE).astype(int)[:, None] + np.arange(-50, 120)
    evoked = data[raw.ch_names.index("Pz")][samples].mean(axis=0)
    return evoked[145:].mean() - evoked[:50].mean()


@pytest.mark.parametrize(("model", "markers"), [("simulator", True), ("second", False)])
def test_real_resting_eeg_is_written_clean_and_on_time(dataset, reference, model, markers):
    eeg, channels, _ = real_eeg(reference, "rest")
    case, result, out, errors = as_written(dataset, eeg, channels, model, markers)
    assert errors[0] <= 0.5 and max(errors) <= 0.8
    truth = averaged(models.lowered(eeg, SFREQ))
    assert cases.alpha_kept(result, truth) == pytest.approx(1, abs=0.1)
    events = pd.read_csv(next(out.rglob("*clean_events.tsv")), sep="\t")
    onsets = events.query("trial_type == 'volume'")["onset"]
    np.testing.assert_allclose(onsets, case.onsets[3:], atol=0.001)  # three are dummy scans
    found, false = models.beat_scores(
        events.query("trial_type == 'heartbeat'")["onset"].to_numpy(), case.beats
    )
    assert found >= 0.99 and false < 0.01
    assert table(out, "cleaning", "quality")[["gradient", "pulse"]].eq("removed").all(axis=None)
    assert ("taken for dummy scans" in (out / "sub-01.html").read_text()) != markers


def test_the_real_p3_keeps_its_unfiltered_size(dataset, reference):
    eeg, channels, raw = real_eeg(reference, "erp")
    _, result, out, _ = as_written(
        dataset, eeg, channels, "second", False, "eeg.reference=recorded"
    )
    assert p3(result, raw) == pytest.approx(p3(models.lowered(eeg, SFREQ), raw), rel=0.1)
    assert cases.alpha_kept(result, models.lowered(eeg, SFREQ)) == pytest.approx(1, abs=0.1)
    assert "blink" in table(out, "cleaning", "quality")["components"].item()


def test_clean_real_eeg_gets_neither_correction(dataset, reference):
    raw = mne.io.read_raw(reference / "data/rest_eeg/Subject00_1.edf", verbose="error").crop(
        tmax=179
    )
    data = models.at_rate(raw.get_data(), 500, SFREQ)
    result, out = cleaned(dataset, data, raw.ch_names, 5 + 2 * np.arange(80), 80)
    row = table(out, "cleaning", "quality").iloc[0]
    assert (row["gradient"], row["pulse"], row["bad_channels"]) == (
        "none found",
        "none found",
        "none",
    )
    assert models.error(result[:19], averaged(models.lowered(data[:19], SFREQ))) < 0.02
    types = pd.read_csv(next(out.rglob("*clean_channels.tsv")), sep="\t")["type"]
    assert types.tolist() == ["EEG"] * 19 + ["MISC", "ECG"]


def test_faults_are_found_mended_and_listed(dataset, reference, rng):
    eeg, channels, _ = real_eeg(reference, "rest")
    spoiled, p3_row, f4_row = eeg.copy(), channels.index("EEG P3"), channels.index("EEG F4")
    spoiled[p3_row] = 0
    spoiled[f4_row] = 3e-5 * rng.standard_normal(eeg.shape[1])
    spoiled[np.arange(19) != p3_row, 90 * SFREQ : 92 * SFREQ] += 8e-4 * rng.standard_normal(
        (18, 2 * SFREQ)
    )
    result, out = cleaned(dataset, spoiled, channels, 5 + 2 * np.arange(80), 80, "eeg.reference=Cz")
    truth = models.lowered(eeg - eeg[channels.index("EEG Cz")], SFREQ)
    for row in (p3_row, f4_row):
        assert models.error(result[[row]], truth[[row]], 0, 85) < 0.6
    listed = pd.read_csv(next(out.rglob("*clean_channels.tsv")), sep="\t").query("status == 'bad'")
    assert listed["status_description"].tolist() == [
        "unrelated; interpolated",
        "flat; interpolated",
    ]
    events = pd.read_csv(next(out.rglob("*clean_events.tsv")), sep="\t")
    bad = events.query("trial_type == 'BAD_segment'")
    assert bad[["onset", "duration"]].to_numpy().tolist() == [pytest.approx([89.75, 2.5], abs=0.01)]


def test_rest_comes_closer_to_infinity_than_the_average_and_is_cached(dataset, rng, monkeypatch):
    """The EEG comes from a sphere, and REST uses the boundary-element model."""
    info = mne.create_info(list(scalp.CHANNELS), SFREQ, "eeg")
    info.set_montage("fsaverage_1005")
    sphere = mne.make_sphere_model(HEAD_CENTRE, HEAD_RADIUS, verbose="error")
    directions = rng.standard_normal((40, 3)) + np.array([0, 0, 1])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    sources = mne.setup_volume_source_space(
        pos={"rr": HEAD_CENTRE + 0.06 * directions, "nn": directions}
    )
    forward = mne.make_forward_solution(info, None, sources, sphere, meg=False, verbose="error")
    eeg = 1e-8 * forward["sol"]["data"] @ rng.standard_normal((120, 50 * SFREQ))
    recording = (dataset, eeg - eeg[17], scalp.CHANNELS, 5 + 2 * np.arange(20), 20)
    truth = models.lowered(eeg, SFREQ)
    keep_all = ("eeg.find_bad_channels=false", "eeg.channel_types={Cz: misc}")
    rows = np.arange(31) != 17

    def error(*settings):
        return models.error(cleaned(*recording, *keep_all, *settings)[0][rows], truth[rows])

    by_template = error("eeg.reference=rest")
    assert by_template < 0.6 * error("eeg.reference=average")
    monkeypatch.setattr(rereference, "template_lead_field", None)
    assert error("eeg.reference=REST") == by_template
    forward.save(dataset.root / "own-fwd.fif", verbose="error")
    assert error("eeg.reference=rest", "eeg.forward=own-fwd.fif") < by_template


@pytest.mark.parametrize(("step", "warned"), [(8.0, True), (8.37, False)])
def test_a_response_locked_to_the_volumes_is_warned_of(dataset, rng, capsys, step, warned):
    case = cases.in_scanner(models.simulated_eeg(8, SFREQ, 100, rng), SFREQ, "simulator", 0)
    dataset.eeg(markers=[], sfreq=SFREQ, data=case.source.data[:8])
    dataset.bold(volumes=len(case.onsets))
    dataset.events("func", [(3 + step * trial, 5, "flicker") for trial in range(10)])
    for settings, words in (
        (["--method", "xmcc", "--set", "xmcc.frequency=10"], "10 Hz is locked to the volumes"),
        (["--method", "preprocess"], "flicker are locked to the volumes"),
    ):
        assert (
            app(dataset.root, dataset.root.parent / "out", "participant", "--dry-run", *settings)
            == 0
        )
        shown = capsys.readouterr().out
        assert f"gradient in {len(case.onsets)} volumes" in shown
        assert (words in shown) == warned
