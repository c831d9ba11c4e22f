"""Files that look like inputs and are not read are named; a sound study's files are not."""

import shutil

import pytest

from tests.builders import SPACE, app, write
from tests.dataset.looking import look, pairing, pairs

EEG, FUNC = "sub-01/eeg/sub-01_task-a", "sub-01/func/sub-01_task-a"
MADE = f"derivatives/fmriprep/{FUNC}"
UNUSED = {
    f"{EEG}_run-2_eeg.cnt": "convert it",
    f"{EEG}_run-3_eeg.mff/signal1.bin": "convert it",
    f"{EEG}_run-4_eeg.edf.gz": "convert it",
    f"{EEG}_run-5_eeg.mat": "convert it",
    f"{EEG}_run-2_EEG.edf": "lower case",
    f"{EEG}_run-2_raw.fif": "end in _eeg",
    f"{EEG}_run-6_eeg.fdt": "of the same name",
    "sub-01/eeg/sub-1_task-b_eeg.set": "sub- label",
    f"{FUNC}_run-2_eeg.bdf": "lie in eeg/",
    f"{FUNC}_run-2_BOLD.nii.gz": "lower case",
    f"{FUNC}_run-2_bold.img": "_bold.nii",
    f"{FUNC}_run2_bold.nii.gz": "same entities",
    "sub-01/anat/sub-01_task-b_bold.nii": "lie in func/",
    f"{FUNC}_events.csv": "_events.tsv",
    f"{FUNC}_events.tsv.txt": "_events.tsv",
    f"{EEG}_events.xlsx": "_events.tsv",
    f"{FUNC}_Events.tsv": "_events.tsv",
    f"{FUNC}_event.tsv": "_events.tsv",
    f"{FUNC}.tsv": "_events.tsv",
    f"{FUNC}_run-1_events.tsv": "no entity that its run lacks",
    f"{FUNC}_old_events.tsv": "no entity that its run lacks",
    "sub-01/func/sub-02_task-a_events.tsv": "_events.tsv",
    "sub-01/beh/sub-01_task-a_events.tsv": "beside the run",
    "sub-01_task-a_events.tsv": "beside the run",
    "task-A_events.tsv": "_events.tsv",
    "task-a_events.txt": "_events.tsv",
    f"{FUNC}_channels.tsv": "_channels.tsv",
    f"{EEG}_channels.csv": "_channels.tsv",
    "sub-01/eeg/sub-01_electrodes.txt": "_electrodes.tsv",
    f"{FUNC}_desc-confounds_timeseries.tsv": "beside the preprocessed",
    f"{MADE}_run-1_desc-confounds_timeseries.tsv": "run's entities",
    f"{MADE}_confounds.csv": "bold.confounds_file",
    "sub-01/sub-01_scans.csv": "_scans.tsv",
    f"{EEG}_acq-x_eeg.json": "sidecar",
    f"{EEG}_bold.json": "sidecar",
    "task-a_BOLD.json": "sidecar",
    f"{FUNC}_physio.tsv.gz": "not read",
}
FOLDERS = {
    "sub-01/EEG": "sub-01_task-b_eeg.vhdr",
    "sub-01/fmri": "sub-01_task-b_bold.nii.gz",
    "sub-01/session2": "eeg/sub-01_task-b_eeg.vhdr",
    "sub-01/ses-3/eeg/day1": "sub-01_ses-3_task-b_eeg.vhdr",
    "sub_02": "eeg/sub_02_task-a_eeg.vhdr",
    "sub-03_new": "ses-1/func/sub-03_task-a_bold.nii",
    "Sub-04": "eeg/a.edf",
}
ORDINARY = [
    *(f"{FUNC}_{end}" for end in ("sbref.nii.gz", "sbref.json", "part-phase_bold.nii.gz")),
    *(f"{FUNC}_{end}" for end in ("part-phase_bold.json", "events.json", "events.tsv")),
    *(f"{EEG}_{end}" for end in ("eeg.edf", "eeg.cnt", "channels.tsv", "channels.csv", "eeg.json")),
    *(f"sub-01/eeg/sub-01_{end}" for end in ("space-CapTrak_electrodes.tsv", "photo.jpg")),
    *(f"sub-01/eeg/sub-01{end}" for end in ("_coordsystem.json", "-fwd.fif", "_electrodes.json")),
    *(f"sub-01/beh/sub-01_task-{end}" for end in ("c_events.tsv", "c_events.json", "a_beh.tsv")),
    "sub-01/beh/sub-01_task-a_eyetrack.edf",
    "sub-01/fmap/sub-01_acq-bold_dir-AP_epi.nii.gz",
    "sub-01/anat/sub-01_T1w.nii.gz",
    "sub-01/func/rejected/sub-01_task-a_run-5_bold.nii.gz",
    "sub-01/sub-01_sessions.tsv",
    "sub-01/sub-01_scans.json",
    *(f"{MADE}_{end}" for end in ("desc-confounds_timeseries.json", "AROMAnoiseICs.csv")),
    *(f"{MADE}_{end}" for end in ("space-T1w_desc-preproc_bold.nii.gz", "boldref.nii.gz")),
    f"{MADE}_space-{SPACE}_desc-aparcaseg_dseg.nii.gz",
    "derivatives/fmriprep/sub-01/figures/sub-01_task-a_desc-confoundcorr_bold.svg",
    *("task-b_events.tsv", "task-a_run-9_events.tsv", "task-b_bold.json", "task-a_events.json"),
    *("participants.tsv", "README", "CHANGES", "channels.json", "physio.json", "scans.json"),
    *("sourcedata/01/eeg/a.vhdr", "code/events.csv", "sub-02/eeg/sub-02_task-a_eeg.cnt"),
]


@pytest.fixture
def study(dataset):
    dataset.eeg(), dataset.bold()
    return dataset


def test_each_is_named_with_its_remedy(study):
    for name, words in UNUSED.items():
        path, shown = write(study.root / name, ""), name.removesuffix("/signal1.bin")
        notes = pairing(study).findings
        assert len(notes) == 1 and f"Not used: {shown}. " in notes[0] and words in notes[0], name
        shutil.rmtree(path.parent) if shown != name else path.unlink()


def test_misnamed_folders_are_named(study):
    for folder, name in FOLDERS.items():
        write(study.root / folder / name, "")
    (study.root / "sub-05").symlink_to("absent")
    text = " ".join(pairing(study).findings)
    assert [folder for folder in [*FOLDERS, "sub-05"] if f" {folder}/" not in text] == []


def test_ordinary_files_are_not_named(study):
    for name in ORDINARY:
        write(study.root / name, "")
    assert pairs(study) == {"task-a": "task-a_eeg.vhdr"} and pairing(study).findings == []


def test_a_table_with_a_stray_word_does_not_replace_the_right_one(study):
    right = study.events("func", [(3, 1, "right")])
    study.events("func", [(9, 1, "wrong")], "sub-01_task-a_old")
    assert look(study).pair.bold.events == right


def test_what_is_not_selected_or_is_replaced_is_not_named(study):
    study.bold("sub-01_task-b")
    write(study.root / "sub-01/func/sub-01_task-b_events.csv", "")
    write(study.root / f"{FUNC}_confounds.txt", "")
    assert len(pairing(study).findings) == 2
    own = "bold.confounds_file=sub-{subject}/func/*_confounds.txt"
    assert pairing(study, own, tasks=["a"]).findings == []


def test_the_only_recording_in_another_format_is_named_in_the_refusal(dataset, tmp_path, capsys):
    dataset.bold(), write(dataset.root / f"{EEG}_eeg.cnt", "")
    assert app(dataset.root, tmp_path / "out", "participant", "--dry-run") == 18
    assert f"Not used: {EEG}_eeg.cnt" in capsys.readouterr().err
