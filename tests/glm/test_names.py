"""Any name that a user gives a condition or a group, through to the group's maps."""

import json
import unicodedata

import numpy as np
import pytest

from eegfmri_app.bold.hrf import event_response
from eegfmri_app.methods.glm.labels import contrast_labels
from tests.builders import app, statmap, table, volume_markers, write, write_table


@pytest.mark.parametrize(
    "labels",
    [
        {"CS+": "CS", "Stimulus/S 12": "StimulusS12", "Time 0.5s": "Time05s", "脸": "regressor"},
        {"CS+": "CSPlus", "CS-": "CSMinus", "US!": "US"},
        {"1": "1", "-1": "Minus1", "0.5": "0p5", "05": "05"},
        {"été": "ete", "t": "t"},
    ],
)
def test_labels_are_spelled_out_only_where_they_would_collide(labels):
    assert contrast_labels(list(labels)) == labels


def test_any_names_get_labels_of_their_own_in_any_order():
    names = ["лицо", "дом", "脸", "GO", "go", "a b", "ab", "time", "design", "x" * 300]
    labels = contrast_labels(names)
    assert labels == contrast_labels(names[::-1])
    assert len({each.lower() for each in labels.values()} - {"time", "design"}) == len(names)
    assert all(each.isascii() and each.isalnum() and len(each) < 50 for each in labels.values())


@pytest.mark.usefixtures("no_pictures")
def test_conditions_and_groups_keep_their_names_and_signs(dataset, tmp_path, rng, capsys):
    names = ["CS+", "CS-", "null", "réponse"]
    onsets = 4 + 7.3 * np.arange(20) + rng.uniform(0, 2, 20)
    kinds = rng.permutation(np.resize(names, 20))
    groups = ["control"] * 3 + ["Patient"] * 3
    for number, group in enumerate(groups, start=1):
        stem, bold = f"sub-0{number}_task-a", 1000 + rng.standard_normal((5, 5, 4, 80))
        for slab, name in enumerate(names):
            response = event_response(onsets[kinds == name], np.zeros(5), 1 + 2 * np.arange(80))
            bold[slab] += (200 if group == "Patient" else 100) * response
        dataset.eeg(stem, volume_markers(10, 80), seconds=175), dataset.bold(stem, data=bold)
        written = [unicodedata.normalize("NFD" if number % 2 else "NFC", each) for each in kinds]
        dataset.events("func", zip(onsets, [0] * 20, written, strict=True), stem)
    rows = [(f"sub-0{n}", group, "NA" if n % 2 else "EU") for n, group in enumerate(groups, 1)]
    write_table(dataset.root / "participants.tsv", rows, ("participant_id", "group", "site"))
    settings = write(
        tmp_path / "s.yaml",
        "method: glm\nglm: {events: [CS+, CS-, null, re\u0301ponse], noise_model: ols}\n"
        "bold: {smoothing: 0}\ninference: {permutations: 19}\neeg: {pulse: off}",
    )
    out = tmp_path / "out"
    common = ("--config", settings, "--nprocs", 1)
    assert app(dataset.root, out, "participant", *common) == 0

    capsys.readouterr()
    look = (dataset.root, out, "group", *common, "--dry-run", "--set")
    assert app(*look, "glm.group_effect=grop") == 65
    assert "Did you mean 'group'" in capsys.readouterr().err
    assert app(*look, "glm.group_effect=site", "sync.offset=3", "xmcc.lag=5") == 0
    shown = capsys.readouterr().out
    assert "'NA' under 'site' was taken for a group" in shown
    assert "ran without it: sync.offset" in shown and "(glm): xmcc.lag" in shown

    assert app(dataset.root, out, "group", *common, "--set", "glm.group_effect=group") == 0
    assert "Without effect" not in capsys.readouterr().err
    labels = ["CSPlus", "CSMinus", "null", "rponse"]
    assert list(table(out / "group", "metrics", "glm")["regressor"].fillna("null")) == labels
    for slab, label in enumerate(labels):
        for contrast, size in ((label, 15), (f"{label}ByGroup", 10)):
            effects = statmap(out / "group", contrast, "effect", "glm").mean(axis=(1, 2))
            np.testing.assert_allclose(effects, size * (np.arange(5) == slab), atol=0.5)
    (sidecar,) = out.glob("group/*CSMinusByGroup_stat-effect*.json")
    about = json.loads(sidecar.read_text())["Description"]
    assert about == "CS- [Patient (n = 3) minus control (n = 3)]."
