"""One run of each public layout from files to report, with stand-in signals at the real rate.

Needs EEGFMRI_REFERENCE. The tests check all runs of the same layouts, but only as a dry run.
"""

import contextlib
import os
import tempfile
from pathlib import Path

from tests.builders import app, table
from tests.dataset.stand_ins import LAYOUTS, Filler


def main():
    source = Path(os.environ["EEGFMRI_REFERENCE"]).absolute() / "layouts"
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            root = Filler(source, Path(folder), name, full=True).fill(layout.task)
            chosen = ("--participant-label", layout.subject, "--task-id", layout.task)
            method = ("--method", "xmcc", "--set", "xmcc.features=power")
            code = app(root, "out", "participant", *chosen, *method, *layout.arguments)
            assert code == 0, name
            run, cleaning = (
                table(Path("out"), each, "quality").iloc[0] for each in ("runs", "cleaning")
            )
            print(
                f"{name}: {run['volumes']} volumes from {run['offset']} s by {run['timing']}; "
                f"{run['channels']} channels; gradient {cleaning['gradient']}, "
                f"pulse {cleaning['pulse']}",
                flush=True,
            )


if __name__ == "__main__":
    main()
