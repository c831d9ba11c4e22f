import shutil

import numpy as np
import pytest

from eegfmri_app.errors import DataError, MissingInputError
from tests import builders
from tests.builders import SPACE, volume_markers, write, write_nifti
from tests.dataset.looking import inspections, look, pairing, pairs

FMRIPREP = "derivatives/fmriprep"


def test_a_run_on_one_side_only_is_skipped_with_a_warning(dataset):
    for run in (1, 2):
        dataset.eeg(f"sub-01_task-a_run-{run}"), dataset.bold(f"sub-01_task-a_run-{run + 1}")
    assert pairs(dataset) == {"task-a_run-2": "task-a_run-2_eeg.vhdr"}
    (warning,) = pairing(dataset).unpaired
    assert "run-1_eeg.vhdr" in warning and "sub-01_task-a_run-3" in warning


def test_runs_compare_as_integers(dataset):
    dataset.eeg("sub-01_task-a_run-001"), dataset.bold("sub-01_task-a_run-1", raw=False)
    write_nifti(
        dataset.path("sub-01_task-a_run-01", "func", "bold.nii.gz"), np.ones((2, 2, 2, 60)), 2
    )
    dataset.events("func", [(3, 1, "x")], "sub-01_task-a_run-01")
    assert pairs(dataset) == {"task-a_run-01": "task-a_run-001_eeg.vhdr"}
    assert look(dataset).events["onset"].tolist() == pytest.approx([13])


def test_task_labels_are_never_guessed_but_can_be_mapped(dataset):
    (
        dataset.eeg("sub-01_task-GRADON"),
        dataset.eeg("sub-01_task-GRADOFF"),
        dataset.bold("sub-01_task-GRAD"),
    )
    assert pairs(dataset) == {}
    (message,) = pairing(dataset).unpaired
    assert all(word in message for word in ("GRADON_", "GRADOFF_", "task-GRAD.", "pairing.tasks"))
    mapped = pairs(dataset, "pairing.tasks={GRADON: GRAD}", tasks=["GRAD"])
    assert mapped == {"task-GRAD": "task-GRADON_eeg.vhdr"}


def test_a_pair_table_overrides_the_names(dataset):
    for run in (1, 2, 3):
        dataset.eeg(f"sub-01_task-a_run-{run}"), dataset.bold(f"sub-01_task-a_run-{run}")
    found = pairs(
        dataset, "pairing.pairs={sub-01_run-3: task-a_run-1, run-1: [], sub-02_run-2: []}"
    )
    assert found == {
        "task-a_run-1": "task-a_run-3_eeg.vhdr",
        "task-a_run-2": "task-a_run-2_eeg.vhdr",
    }
    with pytest.raises(DataError, match="'run-7', which fits 0 runs"):
        pairs(dataset, "pairing.pairs={run-1: run-7}")


def test_two_acquisitions_of_one_run_need_a_choice(dataset):
    dataset.eeg(), dataset.bold("sub-01_task-a_dir-AP"), dataset.bold("sub-01_task-a_dir-PA")
    with pytest.raises(DataError, match="dir-AP and sub-01_task-a_dir-PA equally"):
        pairs(dataset)
    assert list(pairs(dataset, filters={"bold": {"direction": ["PA"]}})) == ["task-a_dir-PA"]
    assert list(pairs(dataset, "pairing.pairs={task-a: dir-AP}")) == ["task-a_dir-AP"]


@pytest.mark.parametrize("same_events", [False, True])
def test_recordings_made_apart_are_refused(dataset, same_events):
    (
        dataset.eeg(markers=[(time, "Stimulus/S  1") for time in (3, 10, 14, 29, 40, 47)]),
        dataset.bold(),
    )
    for datatype in ("eeg", "func") * same_events:
        dataset.events(datatype, [(time, 1, "go") for time in (3, 10, 14, 29, 40, 47)])
    with pytest.raises(DataError, match=r"no scanner timing.*sync\.offset"):
        look(dataset)


def test_stray_files_and_folders_are_ignored(dataset):
    eeg, bold = dataset.eeg(), dataset.bold()
    for path in (eeg, bold, dataset.path("sub-01_task-a", "func", "bold.json")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    rejected = dataset.root / "sub-01/func/rejected/sub-01_task-a_run-5_bold.nii.gz"
    write_nifti(rejected, np.ones((2, 2, 2, 9)), 2)
    assert pairs(dataset) == {"task-a": "task-a_eeg.vhdr"} and not pairing(dataset).unpaired
    assert look(dataset).offset == pytest.approx(10)

    bold.rename(bold.with_name("sub-01_task-a_preproc.nii.gz"))  # not fMRIPrep's after all
    with pytest.raises(MissingInputError, match=r"No preprocessed BOLD.*bold\.pattern"):
        pairs(dataset, "bold.preprocess=never")
    assert "bold.pattern can name other files" in pairing(dataset).findings[0]


def test_the_volumetric_mni_file_is_chosen_among_many(dataset):
    dataset.eeg()
    plain = dataset.bold()
    for ending in (
        "desc-preproc_bold.nii.gz",
        "space-T1w_desc-preproc_bold.nii.gz",
        "space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz",
        "space-fsLR_den-91k_bold.dtseries.nii",
        "hemi-L_space-fsaverage5_bold.func.gii",
        *(
            f"space-{SPACE}_res-{n}_desc-{d}.nii.gz"
            for n in (1, 2)
            for d in ("preproc_bold", "brain_mask")
        ),
    ):
        shutil.copy(plain, dataset.path("sub-01_task-a", "func", ending, FMRIPREP))
    plain.unlink()
    shutil.move(dataset.root / FMRIPREP / "sub-01", dataset.root / "derivatives")  # no description

    def chosen(*settings):
        bold = pairing(dataset, *settings).pairs[0].bold
        return [
            path and path.name.removeprefix("sub-01_task-a_") for path in (bold.image, bold.mask)
        ]

    assert chosen() == [
        f"space-{SPACE}_res-2_desc-{d}.nii.gz" for d in ("preproc_bold", "brain_mask")
    ]
    assert "res-1" in chosen("bold.resolution=1")[1]
    assert chosen("bold.space=T1w") == ["space-T1w_desc-preproc_bold.nii.gz", None]


def test_several_scans_in_one_file_are_split_in_order(dataset):
    localiser, starts = volume_markers(2, 6), {1: 30.0, 2: 200.0}
    markers = localiser + volume_markers(starts[1], 60) + volume_markers(starts[2], 45)
    dataset.eeg(markers=markers, seconds=300)
    dataset.events("eeg", [(35, 1, "first"), (207, 1, "second")])
    dataset.bold("sub-01_task-a_run-1"), dataset.bold("sub-01_task-a_run-2", volumes=45)
    found = inspections(dataset)
    assert [each.offset for each in found] == pytest.approx([30, 200])
    second = found[1]
    assert second.events["trial_type"].tolist() == ["second"]
    assert second.events["onset"].item() - second.volume_onsets[0] == pytest.approx(7)
    start = round(second.volume_onsets[0] * 100)
    np.testing.assert_array_equal(
        second.stretches[0].signal.read(start, start + 9),
        second.eeg.signal.raw.get_data(start=20000, stop=20009).astype("f"),
    )
    (alone,) = inspections(dataset, filters={"bold": {"run": [2]}})
    assert alone.offset == pytest.approx(200)

    dataset.bold("sub-01_task-a_run-2", volumes=70)
    with pytest.raises(
        DataError, match=r"scans of 6, 60 and 45 volumes, but its BOLD has 60 and 70"
    ):
        inspections(dataset)
    by_hand = inspections(dataset, "sync.offset={run-1: 30, run-2: 150}")
    assert [each.offset for each in by_hand] == pytest.approx([30, 150])


def test_corrected_eeg_elsewhere_is_used_on_its_own_markers(dataset, rng):
    dataset.eeg(), dataset.bold()
    dataset.events("eeg", [(15, 1, "go")]), dataset.events("func", [(5, 1, "go")])
    write(dataset.path("sub-01_task-a", "eeg", "eeg.json"), {"SamplingFrequency": 100})
    path = dataset.root / "derivatives/sub-01/eeg_pp/d_sub-01_task-a_eeg_pp.vhdr"
    data = 1e-5 * rng.standard_normal((8, 200 * 125))
    builders.write_brainvision(path, data, 200, builders.CHANNELS, volume_markers(0.15, 60))
    found = look(dataset, "eeg.pattern=derivatives/sub-{subject}/eeg_pp/*_pp.vhdr")
    assert (found.eeg.signal.path, found.offset) == (path, pytest.approx(0.15))
    assert found.events["onset"].tolist() == pytest.approx([5.15]) and not found.warnings


def test_one_participants_job_lists_no_other_participant(dataset, monkeypatch):
    import os

    for subject in ("01", "02"):
        dataset.eeg(f"sub-{subject}_task-a"), dataset.bold(f"sub-{subject}_task-a")
    listed = []
    for name in ("listdir", "scandir"):
        real = getattr(os, name)
        monkeypatch.setattr(
            os, name, lambda path=".", real=real: listed.append(str(path)) or real(path)
        )
    chosen = ("--dry-run", "--participant-label", "01")
    assert builders.app(dataset.root, dataset.root.parent / "out", "participant", *chosen) == 0
    assert any("sub-01" in path for path in listed) and not any("sub-02" in path for path in listed)
