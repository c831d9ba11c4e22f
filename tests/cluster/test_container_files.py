"""What describes the app to others is current."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from eegfmri_app import __version__
from eegfmri_app.cli.boutiques import descriptor

ROOT = Path(__file__).parents[2]


def test_the_boutiques_descriptor_is_current():
    stored = json.loads((ROOT / "containers/boutiques.json").read_text())
    assert stored == descriptor(), "run `make docs`"
    assert set(re.findall(r"\[\w+\]", stored["command-line"])) == {
        each["value-key"] for each in stored["inputs"]
    }


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_dockerfile_passes_hadolint_and_has_this_version():
    assert f'image.version="{__version__}"' in (ROOT / "Dockerfile").read_text()
    hadolint = shutil.which("hadolint", path=Path(sys.executable).parent)
    done = subprocess.run([hadolint, ROOT / "Dockerfile"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
