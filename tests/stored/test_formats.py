"""Derivatives of format version 1, and the cohorts of a template."""

import re
import shutil

import numpy as np
import pytest
from bids import BIDSLayout

from eegfmri_app.core.text import read_json
from tests import builders
from tests.stored import first_format


@pytest.fixture
def study(study):
    first_format.write_study(study.dataset)
    first_format.unpack(study.out)
    assert read_json(study.file("sub-01/func/*task-a*glm_result.json"))["FormatVersion"] == 1
    return study


def group_effect(study):
    return builders.statmap(study.out / "group", "alpha", "effect", "glm")


def test_they_serve_the_group_stage_alone_and_beside_new_ones(study):
    as_released = group_effect(study)
    shutil.rmtree(study.out / "group")
    assert "utdated" not in study.group("-t", "a")
    np.testing.assert_allclose(group_effect(study), as_released, atol=1e-6)
    study.add("sub-03_task-a")
    study.participant("--participant-label", "03")
    assert "Edited" not in study.group("-t", "a") and study.members() == ["01", "02", "03"]
    assert read_json(study.file("dataset_description.json"))["FormatVersion"] == 2


def test_their_files_are_kept_as_no_checksum_can_vouch_for_them(study):
    markers = study.file("sub-01/eeg/*task-a*.vmrk")
    markers.write_text(edit := markers.read_text() + "Mk61=Comment,mine,5,1,0\n")
    log = study.participant("eeg.low_pass=30", "-t", "a", method="preprocess")
    assert study.file("sourcedata/kept/unchecked-1/sub-01/eeg/*.vmrk").read_text() == edit
    for told in ("sourcedata/kept/unchecked-1", markers.name, "predates the present cleaning"):
        assert told in log and told in study.report()
    assert "sub-01_task-b_desc-glm_result" not in study.marked()


def test_cohorts_are_named_and_refused_and_each_can_be_pooled(study):
    first_format.add_run(study.dataset, "sub-03_task-b", cohort=2)
    study.participant("--participant-label", "03")
    log = study.group("-t", "b", code=65)
    assert (
        "MNIPediatricAsym_cohort-2 (sub-01 and sub-03); MNIPediatricAsym_cohort-6 (sub-02)" in log
    )
    advice = re.search(r"(--participant-label [\d ]+) for \w+_cohort-2", log)[1]
    study.group("-t", "b", *advice.split())
    assert study.members("b") == ["01", "03"]
    layout = BIDSLayout(study.out, is_derivative=True, validate=False)
    masks = layout.get(space="MNIPediatricAsym", cohort="2", suffix="mask", extension=".nii.gz")
    assert [each.filename for each in masks] == [
        f"{source}_space-MNIPediatricAsym_cohort-2_desc-glm_mask.nii.gz"
        for source in ("task-b", "sub-03_task-b")
    ]
