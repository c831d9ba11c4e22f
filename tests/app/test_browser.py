"""Reports in a real browser."""

from tests import builders
from tests.browser import needs_browser, open_reports
from tests.builders import app

pytestmark = needs_browser
CHANNEL, CONDITION, SCRIPT = "<u>x</u>", "<s>go</s>", "<script>console.error(1)</script>"


def test_names_like_tags_stay_text_and_nothing_is_fetched(dataset, tmp_path):
    for stem in ("sub-01_task-a", "sub-02_task-a"):
        dataset.eeg(stem, channels=(CHANNEL, "Cz", "Pz", "Oz")), dataset.bold(stem)
        dataset.events("func", [(onset, 5, CONDITION) for onset in range(9, 100, 17)], stem)
    settings = ("--method", "glm", "--set", "inference.permutations=19", "glm.power={a: [8, 12]}")
    settings += (
        f"eeg.bad_channels={CHANNEL!r}",
        f"inference.conditions=[{CONDITION!r}, {SCRIPT!r}]",
    )
    settings += ("--nprocs", 1)
    for level in ("participant", "group"):
        assert app(dataset.root, tmp_path / "out", level, *settings) == 0
    pages = open_reports([tmp_path / "out/sub-01.html", tmp_path / "out/group.html"])
    for faults, text, tags in pages:
        assert faults == [] and "figure" in tags
        assert CHANNEL in text and SCRIPT in text and not {"u", "s", "script"} & tags


def test_the_check_sees_a_request_an_error_and_an_empty_figure(tmp_path):
    figure = '<figure><figcaption>x</figcaption><img alt="x" src="absent.png"></figure>'
    ((faults, _, _),) = open_reports([builders.write(tmp_path / "a.html", figure + SCRIPT)])
    assert {"empty or unlabelled", "console", "file"} <= {fault.split(":")[0] for fault in faults}
