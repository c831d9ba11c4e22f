import html
import os
import shutil

import pytest

from eegfmri_app.core.text import read_json
from tests.builders import app
from tests.stored.first_format import SETTINGS


class Study:
    """A BIDS folder and its output. Each stage gives its log."""

    def __init__(self, dataset, out, capsys):
        self.dataset, self.bids, self.out, self._capsys = dataset, dataset.root, out, capsys

    def add(self, *stems):
        for stem in stems:
            self.dataset.eeg(stem), self.dataset.bold(stem)

    def _run(self, level, words, code):
        self._capsys.readouterr()
        ended = app(self.bids, self.out, level, "--nprocs", 1, *words)
        log = self._capsys.readouterr().err
        assert ended == code, log
        return log

    def participant(self, *more, method="glm", code=0):
        return self._run("participant", ["--method", method, *SETTINGS[2:], *more], code)

    def group(self, *more, code=0):
        return self._run("group", more, code)

    def file(self, pattern):
        (path,) = self.out.glob(pattern)
        return path

    def report(self, who="sub-01"):
        return html.unescape((self.out / f"{who}.html").read_text("utf-8"))

    def members(self, task="a", method="glm"):
        manifest = read_json(self.out / f"group/task-{task}_desc-{method}_result.json")
        return [uri.split("/")[0].removeprefix("bids::sub-") for uri in manifest["Sources"]]

    def marked(self):
        paths = [*self.out.glob("sub-*/*/*.json"), *self.out.glob("group/*.json")]
        return sorted(path.stem for path in paths if read_json(path).get("Outdated"))

    def move(self, folder):
        """Both folders, as a copy that keeps no times leaves them."""
        self.bids, self.out = (
            shutil.move(each, folder / each.name) for each in (self.bids, self.out)
        )
        for path in folder.rglob("*"):
            os.utime(path, (1e9, 1e9))


@pytest.fixture
def study(dataset, tmp_path, capsys, no_pictures):
    return Study(dataset, tmp_path / "out", capsys)
