"""Results that no longer follow from the study."""

import shutil

import pytest

from eegfmri_app.core import touched
from eegfmri_app.derivatives.reader import saved_results
from eegfmri_app.derivatives.uris import Folders
from eegfmri_app.pipeline.freshness import Freshness
from tests import builders
from tests.stored.first_format import SETTINGS

EVERYONE = ["01", "02", "03"]


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """Three participants at both levels. The first has two runs, and two have a second task."""
    root = tmp_path_factory.mktemp("analysed")
    dataset = builders.Dataset(root / "bids")
    for run in (
        "01_task-a_run-1",
        "01_task-a_run-2",
        "02_task-a",
        "03_task-a",
        "01_task-b",
        "02_task-b",
    ):
        dataset.eeg(f"sub-{run}"), dataset.bold(f"sub-{run}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("eegfmri_app.plots.canvas._picture", lambda draw: b"")
        for level in ("participant", "group"):
            assert builders.app(dataset.root, root / "out", level, "--nprocs", 1, *SETTINGS) == 0
    return root


@pytest.fixture
def study(study, analysed, tmp_path):
    shutil.copytree(analysed, tmp_path, dirs_exist_ok=True)
    return study


def delete(folder, pattern):
    for path in list(folder.rglob(pattern)):
        path.unlink()


def change_eeg(study):
    path = study.bids / "sub-03/eeg/sub-03_task-a_eeg.eeg"
    content = path.read_bytes()
    path.write_bytes(content[:200_000] + bytes(4) + content[200_004:])


CHANGES = {
    "the participant is not in the BIDS folder": lambda study: shutil.rmtree(study.bids / "sub-03"),
    "sub-03_task-a_eeg.vhdr is gone": lambda study: shutil.rmtree(study.bids / "sub-03/eeg"),
    "sub-03_task-a_eeg.eeg has changed": change_eeg,
    "sub-03_bold.json is new": lambda study: builders.write(
        study.bids / "sub-03/sub-03_bold.json", {}
    ),
    "sub-03_task-a_events.tsv is new": lambda study: study.dataset.events(
        "func", [(20, 5, "go")], "sub-03_task-a"
    ),
}


@pytest.mark.parametrize("cause", CHANGES)
def test_the_group_stage_leaves_out_and_names_what_has_changed(study, cause, monkeypatch):
    monkeypatch.setattr(touched, "_HASHED_BYTES", 200_000)  # the EEG counts as large
    CHANGES[cause](study)
    told = f"the glm result of sub-03_task-a, because {cause}"
    assert told in study.group("-t", "a") and told in study.report("group")
    assert study.members() == ["01", "02"]


def test_the_advice_brings_a_participant_back(study):
    change_eeg(study)
    assert "run the participant stage again" in study.group("-t", "a")
    study.participant("--participant-label", "03")
    study.group("-t", "a")
    assert "utdated:" not in study.report("group") and study.members() == EVERYONE


def test_so_does_that_for_inputs_that_were_put_away(study, tmp_path):
    delete(study.bids, "*_desc-preproc_bold.nii.gz")
    assert "give the group stage an empty BIDS folder" in study.group("-t", "a", code=66)
    study.bids = tmp_path / "empty"
    study.bids.mkdir()
    study.group("-t", "a")
    assert study.members() == EVERYONE and "task-a_desc-glm_result" not in study.marked()


def test_the_participant_stage_marks_who_left_and_takes_the_mark_off_again(study, tmp_path):
    before = {path: path.read_bytes() for path in study.out.glob("sub-03/*/*")}
    shutil.move(study.bids / "sub-03", tmp_path / "away")
    assert "utdated" not in study.participant("--participant-label", "02")
    log = study.participant()
    told = "of sub-03_task-a, because the participant is not in the BIDS folder"
    assert told in log and told in study.report("sub-03")
    assert "because the result of sub-03 is outdated" in study.report("group")
    assert "task-a_desc-glm_result" in study.marked() and all(p.exists() for p in before)
    bids, study.bids = study.bids, tmp_path / "absent"
    assert told in study.group("-t", "a") and study.members() == ["01", "02"]

    study.bids = bids
    shutil.move(tmp_path / "away", bids / "sub-03")
    study.participant()
    assert before == {path: path.read_bytes() for path in before}
    study.group()
    assert study.members() == EVERYONE and not study.marked()


def test_pairing_pairs_leaves_out_at_either_stage(study, tmp_path):
    pairs = "pairing.pairs={sub-03_task-a: []}"
    assert "pairing.pairs now leaves out sub-03" in study.group("-t", "a", "--set", pairs)
    assert study.members() == ["01", "02"]
    assert "no longer paired" in study.participant(pairs, "--participant-label", "03", code=18)
    assert "no longer paired" in study.group("-t", "a") and study.members() == ["01", "02"]


def test_a_fit_that_predates_the_cleaning_is_left_out(study, tmp_path):
    third = ("--participant-label", "03")
    study.participant(*third, method="preprocess")
    assert not study.marked()
    manifest = study.file("sub-03/func/*glm_result.json")
    unmarked = manifest.read_bytes()
    told = "predates the present cleaning of sub-03_task-a (eeg.low_pass was 70.0 and is now 30.0)"
    assert told in study.participant("eeg.low_pass=30", *third, method="preprocess")
    assert told in study.report("sub-03")
    manifest.write_bytes(unmarked)  # as if the job had been killed before it marked anything
    study.bids = tmp_path / "absent"
    assert told in study.group("-t", "a", "--method", "glm") and study.members() == ["01", "02"]


def test_a_renamed_task_and_a_removed_run_are_marked_and_stay(study):
    before = list(study.out.glob("sub-01/*/*"))
    delete(study.bids, "sub-01_task-a_run-2*")
    for path in list(study.bids.rglob("sub-01_task-b*")):
        path.rename(path.with_name(path.name.replace("task-b", "task-c")))
    log = study.participant("--participant-label", "01", method="preprocess")
    assert [name for name in study.marked() if "quality" not in name] == [
        "sub-01_task-a_desc-glm_result",
        "sub-01_task-a_run-2_desc-clean_eeg",
        "sub-01_task-b_desc-clean_eeg",
        "sub-01_task-b_desc-glm_result",
        "task-a_desc-glm_result",
        "task-b_desc-glm_result",
    ]
    for told in ("cleaned EEG of sub-01_task-a_run-2, because", "of sub-01_task-b, because"):
        assert told in log and told in study.report()
    assert all(path.exists() for path in before if "desc-quality" not in path.name)


def test_the_group_stage_marks_its_own_results_that_have_no_member_left(study):
    delete(study.bids, "*_task-b*")
    assert "sub-01_task-b_eeg.vhdr is gone" in study.group("-t", "b", code=66)
    assert study.marked() == ["task-b_desc-glm_result", "task-b_desc-quality_result"]
    assert "task b (outdated)" in study.report("group")


def test_a_new_or_refitted_member_outdates_the_group(study):
    study.add("sub-03_task-b")
    assert "sub-03 now has a result too" in study.participant("--participant-label", "03")
    assert study.marked() == ["task-b_desc-glm_result", "task-b_desc-quality_result"]
    log = study.participant("bold.smoothing=4", "--participant-label", "03")
    assert "of task-a, because the result of sub-03 has changed" in log


def test_a_narrower_selection_outdates_nothing(study, tmp_path):
    study.participant("--task-id", "b")
    for name, query in (("task", {"task": "b"}), ("run", {"run": 1})):
        filters = builders.write(tmp_path / f"{name}.json", {"bold": query, "eeg": query})
        study.participant("--bids-filter-file", filters, method="preprocess")
    assert not study.marked()
    assert "Left out" not in study.group("-t", "a") and study.members() == EVERYONE


def unfetch(study):
    for number, path in enumerate(sorted(study.bids.rglob("sub-0[12]*.*"))):
        path.unlink()
        if number % 2:
            path.symlink_to("../../.git/annex/objects/absent")
        else:
            path.write_text("/annex/objects/MD5E-s1--0\n")
    shutil.rmtree(study.bids / "sub-03")
    (study.bids / "sub-03").mkdir()  # a subdataset that is not installed


WITHOUT_INPUTS = {
    "another folder": lambda study: setattr(study, "bids", study.bids / "derivatives/fmriprep"),
    "no derivatives": lambda study: shutil.rmtree(study.bids / "derivatives"),
    "not fetched": unfetch,
    "moved": lambda study: study.move(study.out.parent / "moved"),
}


@pytest.mark.parametrize("state", WITHOUT_INPUTS)
def test_inputs_that_are_not_at_hand_outdate_nothing(study, state, monkeypatch):
    monkeypatch.setattr(touched, "_HASHED_BYTES", 200_000)
    WITHOUT_INPUTS[state](study)
    assert "utdated" not in study.group("-t", "a")
    assert study.members() == EVERYONE and not study.marked()


def test_someone_who_is_not_in_participants_tsv_is_named_and_stays(study):
    builders.write(study.bids / "participants.tsv", "participant_id\nsub-01\nsub-02\n")
    told = "not in participants.tsv: sub-03."
    assert told in study.group("-t", "a") and told in study.report("group")
    assert study.members() == EVERYONE
    assert told not in study.group("-t", "a", "--participant-label", "01", "02")


def test_a_file_that_would_not_be_read_outdates_nothing(study):
    builders.write_table(study.bids / "sub-03/func/sub-03_task-a_old_events.tsv", [(20, 5, "go")])
    freshness = Freshness(Folders(study.bids, study.out), read_only=True)
    assert {freshness.cause(each, []) for each in saved_results(study.out, "03")} == {None}
    builders.write_table(study.bids / "task-a_events.tsv", [(20, 5, "go")])
    causes = {freshness.cause(each, []) for each in saved_results(study.out, "03")}
    assert causes == {"task-a_events.tsv is new"}
