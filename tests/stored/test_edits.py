"""Output files that a person has edited."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from eegfmri_app.core import touched
from eegfmri_app.core.grid import Grid
from eegfmri_app.derivatives.bold_writer import BoldPaths, write_bold, write_confounds
from eegfmri_app.derivatives.description import keep_participants, start_dataset
from eegfmri_app.derivatives.edits import notes_on_edits
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.derivatives.vmrk import marker_lines
from eegfmri_app.derivatives.writer import Provenance
from eegfmri_app.pipeline.eeg_summary import EegSummary
from tests import builders

MARK = "Mk900=Bad Interval,by hand,5001,300,0\n"  # from 50 to 53 s


def append(path, text):
    path.write_bytes(path.read_bytes() + text.encode())
    return path.read_bytes()


def events(study, trial_type):
    table = pd.read_csv(study.file("sub-01/eeg/*_events.tsv"), sep="\t")
    return table[table["trial_type"] == trial_type][["onset", "duration"]].to_numpy()


def test_edits_stay_in_place_until_the_file_changes_and_are_then_kept(study, tmp_path, monkeypatch):
    monkeypatch.setattr(touched, "_HASHED_BYTES", 200_000)  # the cleaned EEG counts as large
    study.add("sub-01_task-a")
    assert "Edited" not in study.participant()
    study.move(tmp_path / "moved")
    assert "dited" not in study.participant()

    patterns = ["eeg/*.vmrk", "eeg/*_events.tsv", "eeg/*_eeg.json", "func/*glm_clusters.tsv"]
    paths = [study.file(f"sub-01/{pattern}") for pattern in patterns]
    edits = {path: append(path, MARK) for path in paths}
    log = study.participant()
    assert "repeating" not in log and "is not used by the analysis" in log
    assert all(path.name in log and path.name in study.report() for path in paths)
    assert "by hand" not in study.report()
    log = study.participant()
    assert "up to date" not in log and paths[0].name in log
    shutil.rmtree(study.out / "cache")
    study.participant()
    assert all(path.read_bytes() == content for path, content in edits.items())

    edits[study.file("sub-01.html")] = append(study.file("sub-01.html"), "my note")
    log = study.participant("eeg.sampling_rate=80", "eeg.low_pass=30")
    kept = study.out / "sourcedata/kept/edited-1"
    for path in [*paths[:3], study.file("sub-01.html")]:
        copy = kept / path.relative_to(study.out)
        assert copy.read_bytes() == edits[path] != path.read_bytes()
        assert all(str(copy.relative_to(study.out)) in text for text in (log, study.report()))
    raw = mne.io.read_raw(next(kept.rglob("*.vhdr")), verbose="error")
    assert raw.annotations.onset[raw.annotations.description == "Bad Interval/by hand"] == [50]

    second = append(paths[0], "Mk901=Comment,again,1,1,0\n")
    study.participant()
    assert [each.read_bytes() for each in sorted(kept.parent.rglob("*.vmrk"))] == [
        edits[paths[0]],
        second,
    ]


def test_the_advice_has_marks_used_and_the_markers_open_in_mne(study):
    names = ["gauche, puis droite", "顔", "volume 2", "Stimulus/S  1"]
    study.add("sub-01_task-a")
    rows = [(20 + 7 * index, 1.5, name) for index, name in enumerate(names)]
    study.dataset.events("eeg", [*rows, (100, 2, "BAD_cough")])
    study.participant(method="preprocess")
    notes = mne.io.read_raw(study.file("sub-01/eeg/*.vhdr"), verbose="error").annotations
    found = list(zip(notes.onset, notes.duration, notes.description, strict=True))
    assert [row for row in found if row[2] != "Response/R128"] == [
        (20, 1.5, "Stimulus/gauche, puis droite"),
        (27, 1.5, "Stimulus/顔"),
        (34, 1.5, "Stimulus/volume 2"),
        (41, 1.5, "Stimulus/S  1"),
        (100, 2, "Bad Interval/Userdefined"),
    ]
    volumes = events(study, "volume")
    np.testing.assert_allclose(notes.onset[notes.description == "Response/R128"], volumes[:, 0])

    append(study.file("sub-01/eeg/*.vmrk"), MARK)
    append(study.file("sub-01/eeg/*_events.tsv"), "70\t1\tBAD_mine\n")
    pattern = "eeg.pattern=derivatives/reviewed/*_eeg.vhdr"
    assert pattern in study.participant(method="preprocess")
    in_place = f"eeg.pattern={study.out}/sub-01/eeg/*.vhdr"
    assert "derivatives/reviewed" in study.participant(in_place, method="preprocess", code=64)
    reviewed = shutil.copytree(study.out / "sub-01/eeg", study.bids / "derivatives/reviewed")
    study.participant(pattern, method="preprocess")
    np.testing.assert_allclose(events(study, "BAD_segment"), [[50, 3], [70, 1], [100, 2]])
    np.testing.assert_allclose(events(study, "volume"), volumes)
    np.testing.assert_allclose(events(study, names[0]), [[20, 1.5]])

    next(reviewed.glob("*_events.tsv")).unlink()
    study.participant(pattern, "eeg.bad_channels=Cz", method="preprocess")
    np.testing.assert_allclose(events(study, "BAD_segment"), [[50, 3], [100, 2]])
    np.testing.assert_allclose(events(study, "Stimulus/顔"), [[27, 1.5]])
    assert "Cz\tEEG\tµV\tbad" in study.file("sub-01/eeg/*_channels.tsv").read_text("utf-8")


def test_markers_are_cut_to_the_recording_and_hold_one_line_each():
    rows = [
        (-1, 0, "before", False),
        (-1, 2, "two\nlines", False),
        (2, 0, "heartbeat", True),
        (3, 0, "heartbeat", False),
        (9, 5, "BAD_segment", True),
        (10, 0, "after", False),
    ]
    table = pd.DataFrame(rows, columns=["onset", "duration", "trial_type", "is_ours"])
    assert marker_lines(table, 100, 1000).splitlines() == [
        "Mk1=Stimulus,two lines,1,100,0",
        "Mk2=Pulse Artifact,R,201,1,0",
        "Mk3=Stimulus,heartbeat,301,1,0",
        "Mk4=Bad Interval,Userdefined,901,100,0",
    ]


def test_an_edited_input_of_the_group_is_refused_then_kept_and_written_anew(study):
    study.add("sub-01_task-a", "sub-02_task-a")
    study.participant()
    path = min(study.out.glob("sub-01/func/*_array.npy"))
    original = np.load(path)
    np.save(path, original + 1)
    assert f"{path.name}: this result was edited" in study.group(code=65)
    study.participant()
    np.testing.assert_array_equal(np.load(path), original)
    np.testing.assert_array_equal(np.load(study.file("sourcedata/kept/**/*.npy")), original + 1)
    append(study.file("sub-02/func/*_runs.tsv"), 'a;"b\n')
    append(study.file("sub-02/func/*glm_result.json"), "\n")
    log = study.group()
    assert "sub-02_task-a is not in the tables on quality" in log
    assert "sub-02_task-a_desc-glm_result.json was edited" in log


def test_edited_preprocessing_is_kept_and_the_advice_has_it_used(study):
    study.add("sub-01_task-a")
    paths = BoldPaths.of(study.out, {"subject": "01", "task": "a"}, builders.SPACE)
    grid = Grid(np.ones((5, 5, 4), dtype=bool), builders.AFFINE, builders.SPACE)
    bold, made = 1000 + study.dataset.rng.standard_normal((60, 100)), Provenance([], {}, 0)

    def preprocess():
        write_bold(paths, bold, grid, {"RepetitionTime": 2.0}, made)
        write_confounds(paths.confounds, pd.DataFrame({"csf": bold[:, 0]}), {}, made)

    preprocess()
    builders.write_nifti(paths.image, bold.T.reshape(5, 5, 4, 60)[:4], 2.0)
    builders.write_nifti(paths.mask, np.indices((4, 5, 4))[0] < 3)
    builders.write_table(paths.confounds, np.arange(60) % 3, ["mine"])
    preprocess()
    assert nib.load(paths.image).shape == (5, 5, 4, 60)
    advice = " ".join(notes_on_edits(study.out, "sub-01"))
    kept = study.out / "sourcedata/kept/edited-1/sub-01/func"
    mine = shutil.copytree(kept, study.bids / "derivatives/mine")
    keys = dict(zip(("pattern", "mask", "confounds_file"), vars(paths).values(), strict=True))
    assert all(f"bold.{key}" in advice for key in keys)
    given = [f"bold.{key}={mine / path.name}" for key, path in keys.items()]
    study.participant(*given, "bold.confound_columns=mine")
    assert builders.table(study.out, "runs", "quality")["voxels"].item() == 60
    quality = json.loads(study.file("sub-01/func/*quality_result.json").read_text())
    assert "mine" in quality["MethodsText"][0]


def test_the_markers_show_the_volumes_that_preprocessing_dropped(study, monkeypatch):
    recording = EegSummary.recording
    monkeypatch.setattr(
        EegSummary,
        "recording",
        lambda self: replace(recording(self), dropped_onsets=np.array([8.0])),
    )
    study.add("sub-01_task-a")
    study.participant(method="preprocess")
    notes = mne.io.read_raw(study.file("sub-01/eeg/*.vhdr"), verbose="error").annotations
    np.testing.assert_allclose(notes.onset, np.arange(8, 130, 2))
    np.testing.assert_allclose(events(study, "volume")[:, 0], np.arange(10, 130, 2))


@pytest.mark.parametrize("dies_in", ["_keep", "record", "replace"])
def test_a_kill_while_a_file_is_replaced_loses_no_edit_and_invents_none(
    tmp_path, monkeypatch, dies_in
):
    def die(*_):
        raise KeyboardInterrupt

    edited, plain = tmp_path / "group/a.tsv", tmp_path / "group/b.tsv"
    for path in (edited, plain):
        Outputs(tmp_path, "group").write_text(path, "first")
    edited.write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(Path if dies_in == "replace" else Outputs, dies_in, die)
        with pytest.raises(KeyboardInterrupt):
            for path in (plain, edited):
                Outputs(tmp_path, "group").write_text(path, "second")
        with pytest.raises(KeyboardInterrupt):
            Outputs(tmp_path, "group").write_text(edited, "second")
    for path in (edited, plain):
        Outputs(tmp_path, "group").write_text(path, "third")
    assert [path.read_text() for path in tmp_path.glob("sourcedata/**/*.tsv")] == ["mine"]
    assert edited.read_text() == plain.read_text() == "third"


def test_the_files_that_all_jobs_share_keep_their_edits(tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    table = builders.write(bids / "participants.tsv", "participant_id\nsub-01\n")
    start_dataset(out, bids), keep_participants(bids, out)
    description = json.loads((out / "dataset_description.json").read_text())
    builders.write(out / "dataset_description.json", description | {"Authors": ["A. N. Other"]})
    names = ["dataset_description.json", "layout_config.json", "sourcedata/participants.tsv"]
    edits = {name: append(out / name, "\n\n") for name in [*names, ".bidsignore"]}
    start_dataset(out, tmp_path / "elsewhere"), keep_participants(bids, out)
    assert edits == {name: (out / name).read_bytes() for name in edits}
    assert all(name in " ".join(notes_on_edits(out, "dataset")) for name in names)

    append(table, "sub-02\n")
    shutil.rmtree(out / ".checksums")
    start_dataset(out, bids), keep_participants(bids, out)
    assert (out / names[0]).read_bytes() == edits[names[0]]
    assert (out / names[2]).read_bytes() == table.read_bytes()
    assert (out / "sourcedata/kept/unchecked-1" / names[2]).read_bytes() == edits[names[2]]


def test_lost_checksums_are_taken_from_the_cache(study):
    study.add("sub-01_task-a")
    study.participant(method="preprocess")
    shutil.rmtree(study.out / ".checksums")
    edit = append(study.file("sub-01/eeg/*.vmrk"), MARK)
    log = study.participant("eeg.low_pass=30", "eeg.sampling_rate=80", method="preprocess")
    assert study.file("sourcedata/kept/*/sub-01/eeg/*.vmrk").read_bytes() == edit
    assert "no checksum" not in log and not list(study.out.glob("sourcedata/kept/*/sub-01/func"))
