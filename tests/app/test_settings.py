import re
from pathlib import Path

import pytest

from eegfmri_app.errors import SettingsError
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config
from eegfmri_app.pipeline.config_text import markdown_tables
from tests.builders import app, write

PROJECT = Path(__file__).parents[2]


def load(tmp_path, text, *assignments):
    path = write(tmp_path / "settings.yaml", text)
    return config.build_settings(config.read_values(path, assignments), path)


def test_the_printed_defaults_read_back_as_the_defaults(tmp_path, capsys):
    assert app("config") == 0
    assert load(tmp_path, capsys.readouterr().out) == config.build_settings({})
    assert app("config", "xmcc") == 0
    assert load(tmp_path, capsys.readouterr().out).method == ("xmcc",)
    assert app("config", "xmc") == 64


@pytest.mark.parametrize("folder", ["configs", "configs/paper"])
def test_every_method_has_example_settings_that_run(folder):
    for name in METHODS:
        path = PROJECT / folder / f"{name}.yaml"
        if folder == "configs" or name != "preprocess":
            settings = config.build_settings(config.read_values(path))
            config.require_runnable(settings)
            assert settings.method == (name,)


def test_every_key_is_described_documented_and_used():
    source = "".join(path.read_text() for path in (PROJECT / "eegfmri_app").rglob("*.py"))
    for key, field in config.all_keys():
        assert field.description and config.about(field)["unit"]
        assert re.search(
            rf"(settings|options|inference|\)|{key.split('.')[0]})\.{key.split('.')[-1]}\b", source
        ), key
    assert markdown_tables() in (PROJECT / "docs/settings.md").read_text(), "run `make docs`"


def test_flags_override_the_file_key_by_key(tmp_path):
    settings = load(
        tmp_path,
        "{method: xmcc, xmcc: {frequency: 10, lag: 6}}",
        "xmcc.lag=5",
        "xmcc.features=[pli, power]",
        "bold.max_displacement=",
        "bold.pattern={subject}/*.nii",
    )
    assert (settings.xmcc.frequency, settings.xmcc.lag) == (10, 5)
    assert settings.xmcc.features == ("pli", "power")
    assert (settings.bold.max_displacement, settings.bold.pattern) == (None, "{subject}/*.nii")


def test_yaml_keeps_labels_as_written(tmp_path):
    settings = load(tmp_path, "pairing: {tasks: {ON: NO, 010: 1_0}}\ninference: {alpha: 1e-2}")
    assert settings.pairing.tasks == {"ON": "NO", "010": "1_0"}
    assert settings.inference.alpha == 0.01


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("xmc: {}", "Did you mean 'xmcc'"),
        ("bold: {smoothing: wide}", "bold.smoothing is 'wide', but should be a valid number"),
        ("bold: {smoothing: .nan}", "bold.smoothing"),
        ("bold: 4", "bold must hold keys and values"),
        ("eeg: {high_pass: 80}", "high_pass must lie below low_pass"),
        ("xmcc: {lag: roi}", "needs roi_center or roi_mask"),
        ("bold: {smoothing: 4}\nbold: {high_pass: 0}", "line 2: .* given twice"),
        ("bold:\n\tsmoothing: 4", "line 2: this is not valid YAML"),
        ("method: !!python/object/apply:os.getcwd []", "is not allowed"),
    ],
)
def test_wrong_settings_name_the_file_and_the_key(tmp_path, text, words):
    with pytest.raises(SettingsError, match=f"settings.yaml: .*{words}"):
        load(tmp_path, text)
