"""Run the demo study in the image that build.sh made, and compare the maps with the host's.

The image runs under a user id that has no name, with a read-only root and input, and with no home,
/tmp or network. This needs root. An argument names a finished demo to use.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from eegfmri_app import __version__
from tests.builders import app, demo_commands

IMAGE, USER = "localhost/eegfmri-app", 4321
# What an engine does for `docker run --read-only --network none --user`.
ENTER = f"""
set -e
root=$1 bids=$2 out=$3
shift 3
mkdir -p "$root/data" "$root/out"
mount --bind -o ro "$root" "$root"
mount --bind -o ro "$bids" "$root/data"
mount --bind "$out" "$root/out"
mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
exec chroot --userspec={USER}:{USER} "$root" /usr/bin/env -i HOME=/ "$@"
"""


def buildah(*words):
    environment = os.environ | {"STORAGE_DRIVER": "vfs"}
    return subprocess.check_output(["buildah", *words], env=environment, text=True).strip()


def compare(host, inside):
    names = {path.relative_to(host) for path in host.rglob("*_statmap.nii.gz")}
    assert names and names == {
        path.relative_to(inside) for path in inside.rglob("*_statmap.nii.gz")
    }
    worst = 0.0
    for name in names:
        ours, theirs = (nib.load(folder / name).get_fdata() for folder in (host, inside))
        worst = max(worst, np.abs(ours - theirs).max() / max(np.abs(ours).max(), 1e-30))
    print(f"{len(names)} maps; the largest difference is {worst:.1g} of a map's peak")
    assert worst < 1e-3


def main(folder):
    demo = Path(sys.argv[1]).absolute() if sys.argv[1:] else folder / "demo"
    assert app("demo", demo) == 0
    out = folder / "out"
    out.mkdir()
    os.chown(out, USER, USER)
    image = json.loads(buildah("inspect", "--type", "image", IMAGE))["OCIv1"]["config"]
    assert image["Labels"]["org.opencontainers.image.version"] == __version__
    assert not any("PIP" in variable for variable in image["Env"])
    container = buildah("from", "--pull-never", IMAGE)
    try:
        root = buildah("mount", container)
        assert Path(root, "opt/eegfmri-app/configs/paper/xmcc.yaml").is_file()
        enter = ["unshare", "--mount", "--net", "sh", "-c", ENTER, "sh", root, demo / "bids", out]
        for words in demo_commands("/data", "/out"):
            subprocess.run([*enter, *image["Env"], *image["Entrypoint"], *words], check=True)
    finally:
        buildah("rm", container)
    assert {path.stat().st_uid for path in out.rglob("*")} == {USER}
    compare(demo / "output", out)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
