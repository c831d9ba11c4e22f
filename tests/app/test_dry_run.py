"""What is told before anything is fitted: wrong settings, and settings without effect."""

from pathlib import Path

import numpy as np
import pytest

from eegfmri_app.dataset.selection import Selection
from eegfmri_app.errors import SettingsError
from eegfmri_app.pipeline import config, dry_run
from eegfmri_app.pipeline.ignored_settings import ignored_settings
from eegfmri_app.pipeline.job import Job
from tests.builders import Dataset, app, volume_markers, write, write_table

QUICK = ("eeg.gradient=off", "eeg.pulse=off")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Sampled at 100 Hz, so that it holds up to 40 Hz."""
    dataset = Dataset(tmp_path_factory.mktemp("study") / "bids")
    dataset.eeg(markers=volume_markers(10, 120), seconds=260), dataset.bold(volumes=120)
    rows = [(3 + 4.7 * n, 1, ["go", "stop"][n % 2], n % 7) for n in range(48)]
    columns = ("onset", "duration", "trial_type", "rt")
    write_table(dataset.path("sub-01_task-a", "func", "events.tsv"), rows, columns)
    write_table(dataset.root / "derivatives/own.tsv", np.arange(120.0)[:, None] % 9, ["pupil"])
    return dataset.root


def job(study, *assignments, **more):
    values = config.read_values(None, assignments)
    return Job(Selection(study), study.parent / "out", values, validate=False, **more)


OWN = "glm.columns_file=derivatives/own.tsv"
XMCC, FSS = ("method=xmcc", "xmcc.frequency=10"), ("method=fss", "fss.frequency=10")
MISTAKES = [
    (["method=glm", "inference.conditions=stpo"], "Did you mean 'stop'"),
    (["method=glm", "glm.events=stpo"], "Did you mean 'stop'"),
    (["method=glm", "glm.modulators=rtt"], "Did you mean 'rt'"),
    (["method=glm", "glm.erp=amplitude", "glm.modulated=goo"], "Did you mean 'go'"),
    (["method=glm", "glm.erp=amplitude", "glm.erp_channels=Pzz"], "Did you mean 'Pz'"),
    (["method=glm", "glm.erp=amplitude", "eeg.reference=Pz"], "glm.erp_channels names 'Pz'"),
    (["method=glm", "glm.power_channels={alpha: Ozz}"], "Did you mean 'Oz'"),
    (["method=glm", "glm.power={gamma: [30, 60]}"], "outside the 0.5 to 40 Hz"),
    (["method=glm", "glm.columns=pupl", OWN], "no column named 'pupl', only 'pupil'"),
    (["method=glm", "glm.columns=pupil", "glm.columns_file=no.tsv"], "glm.columns_file"),
    (["method=preprocess", "eeg.reference=Czz"], "Did you mean 'Cz'"),
    (["method=preprocess", "eeg.reference=rest", "eeg.forward=no-fwd.fif"], "eeg.forward"),
    ([*XMCC, "xmcc.ipli_reference=Ozz"], "xmcc.ipli_reference names 'Ozz'"),
    ([*XMCC, "xmcc.fixed_channels=[O1, O3]"], "xmcc.fixed_channels names 'O3'"),
    ([*XMCC, "xmcc.roi_mask=no.nii"], "no.nii: there is no such file"),
    ([*XMCC, "xmcc.roi_center=[60, 60, 60]"], "The ROI holds no voxel"),
    ([*XMCC, "xmcc.frequency=50"], "outside the 0.5 to 40 Hz"),
    ([*FSS, "fss.conditions=goo"], "fss.conditions names 'goo'"),
    ([*FSS, "fss.frequency=50"], "outside the 0.5 to 40 Hz"),
    (["method=npls", "npls.reference=Czz"], "npls.reference names 'Czz'"),
    (["method=npls", "npls.band=[2, 60]"], "outside the 0.5 to 40 Hz"),
    (["method=npls", "npls.atoms=9"], "more than the 8 channels"),
    (["method=mic"], "Name one in mic.condition"),
    (["method=mic", "mic.condition=stpo"], "Did you mean 'stop'"),
    (["method=scca", "scca.atlas=no.nii"], "scca.atlas"),
    (["method=scca", "scca.power={gamma: [30, 60]}"], "outside the 0.5 to 40 Hz"),
]


@pytest.mark.parametrize(("assignments", "words"), MISTAKES, ids=[m[0][-1] for m in MISTAKES])
def test_a_dry_run_finds_the_mistake(study, assignments, words):
    _, problems = dry_run.plan_participants(job(study, *QUICK, *assignments))
    assert words in str(problems)


def test_a_dry_run_passes_sound_settings_and_writes_nothing(study, capsys):
    before = sorted(study.parent.rglob("*"))
    given = (*QUICK, XMCC[1], FSS[1], "mic.condition=go", "glm.erp=amplitude", "glm.modulators=rt")
    methods = ("--method", "preprocess", "glm", "xmcc", "fss", "npls", "mic")
    command = (study, study.parent / "out", "participant", "--dry-run", *methods, "--set", *given)
    assert app(*command, "glm.columns=pupil", OWN) == 0
    assert "Warnings" not in capsys.readouterr().out
    assert app(*command, "fss.conditions=[go, stpo]", "glm.group_effect=age", "scca.bound=1") == 0
    shown = capsys.readouterr().out
    assert "fss.conditions names stpo, which no task has" in shown and "scca.bound" in shown
    assert "The group stage would fail" in shown
    assert sorted(study.parent.rglob("*")) == before


@pytest.mark.parametrize(
    ("method", "assignment", "words"),
    [
        ("glm", "xmcc.frequency=10", "xmcc is not among the methods (glm): xmcc.frequency"),
        ("glm", "glm.lags=[2, 4]", "glm.hrf is not lags: glm.lags"),
        ("glm", "glm.modulated=go", "are empty: glm.modulated"),
        ("glm", "eeg.forward=a-fwd.fif", "eeg.reference is not rest"),
        ("glm", "bold.voxel_size=2", "all BOLD is preprocessed already"),
        ("xmcc", "xmcc.band=[4, 8]", "lacks power: xmcc.band"),
        ("scca", "inference.permutations=99", "no part in scca"),
        ("preprocess", "bold.smoothing=4", "only the BOLD's timing"),
        ("glm", "sync.offset={task-a: 10, run-2: 4}", "name: 'run-2' in sync.offset."),
        ("glm", "sync.dummy_scans={sub-1: 2}", "'sub-1' in sync.dummy_scans"),
        ("glm", "pairing.tasks={b: a}", "'b' in pairing.tasks"),
        ("mic", "mic.exclude_eeg={group_task-a: 1, group_task-b: 2}", ": 'group_task-b' in"),
    ],
)
def test_a_setting_without_effect_is_named(study, method, assignment, words):
    (warning,) = ignored_settings(job(study, f"method={method}", assignment), "participant")
    assert words in warning


def test_the_example_settings_all_take_effect(study):
    paths = list((Path(__file__).parents[2] / "configs").rglob("*.yaml"))
    jobs = [Job(Selection(study), study.parent, config.read_values(path)) for path in paths]
    assert jobs and not [text for each in jobs for text in ignored_settings(each, "participant")]


@pytest.mark.parametrize(
    ("in_file", "flags", "words"),
    [
        ("bold: {smoothing: 4}", ["--set", "bold.smoothing=wide"], "Error: --set: bold.smoothing"),
        ("bold: {smoothing: wide}", ["--set", "bold.high_pass=0"], "s.yaml: bold.smoothing"),
        ("method: glm", ["--set", "eeg.high_pass=80"], "Error: --set: In eeg"),
        ("eeg: {low_pass: 9}", ["--set", "eeg.high_pass=10"], "Error: --set, with"),
        ("method: glm", ["--method", "xmc"], "Error: --method: 'xmc'"),
    ],
)
def test_a_wrong_value_is_blamed_on_its_source(study, tmp_path, capsys, in_file, flags, words):
    path = write(tmp_path / "s.yaml", in_file)
    assert app(study, tmp_path / "out", "participant", "--config", path, *flags) == 64
    assert words in capsys.readouterr().err


def test_empty_keys_are_empty_and_names_stay_as_typed(tmp_path):
    path = write(
        tmp_path / "s.yaml",
        "eeg:\n  bad_channels:\n  # - T7\n  channel_names:\npairing:\n  pairs:\n    run-1:\n"
        "inference:\n  conditions: [null, NA, -1, 1.50]\n",
    )
    settings = config.build_settings(config.read_values(path, ["mic.condition=face #1"]))
    assert (settings.eeg.bad_channels, settings.eeg.channel_names) == ((), {})
    assert settings.pairing.pairs == {"run-1": ()}
    assert settings.inference.conditions == ("null", "NA", "-1", "1.50")
    assert settings.mic.condition == "face #1"
    with pytest.raises(SettingsError, match="reference must be a choice, or name channels"):
        config.build_settings(config.read_values(None, ["eeg.reference="]))
