"""Nine public datasets' metadata, with stand-in signals, as a user would first try them."""

import re

import pytest

from tests.builders import app
from tests.dataset.stand_ins import LAYOUTS, Filler

# Pairs of the first participant, and the first pair's offset where the real files fix it.
EXPECTED = {
    "ds002158": (5, None),
    "ds002336": (4, None),
    "ds002338": (5, None),
    "ds003768": (5, None),
    "ds005795": (2, 0),
    "ds006033": (1, -19.8146),
    "ds006040": (10, None),
    "ds007216": (8, 25.6136),
    "eeg_rest_fmri": (1, None),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_it_runs_as_it_is_or_the_first_message_names_the_setting(
    reference, tmp_path, monkeypatch, capsys, name
):
    layout = LAYOUTS[name]
    root = Filler(reference / "layouts", tmp_path, name, full=False).fill()
    monkeypatch.chdir(tmp_path)
    command = (root, "out", "participant", "--dry-run", "--participant-label", layout.subject)
    command += ("--method", "xmcc", "--set", "xmcc.features=power", "eeg.pulse=off")
    if layout.arguments:
        assert app(*command) == (18 if name == "ds006040" else 0)
        first = capsys.readouterr()
        assert layout.remedy in first.out + first.err
    assert app(*command, *layout.arguments) == 0
    shown = capsys.readouterr().out
    rows = [row.split() for row in shown.split("\n\n")[0].splitlines()[1:]]
    n_pairs, offset = EXPECTED[name]
    assert len(rows) == n_pairs
    assert ("raw; to be preprocessed" in shown) == (not layout.arguments)
    assert float(rows[0][4]) == pytest.approx(12.3 if offset is None else offset, abs=0.021)
    assert not re.search("positions of|lists channels|every map is wrong", shown)
