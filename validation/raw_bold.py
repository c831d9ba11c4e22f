"""Raw BOLD on simulated heads: planted regions, and the demo without its derivatives.

An argument names a finished demo to use.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.bold.raw import normalise
from eegfmri_app.core import template
from eegfmri_app.core.volume import Volume
from eegfmri_app.simulate.head import Head
from eegfmri_app.simulate.raw_bold import t1_weighted
from tests.builders import app, demo_commands
from tests.raw import heads

# Each method's coupling maps, and the regions that its task plants.
ALPHA = ("alphaNegative", "alphaPositive")
MAIN_MAPS = {
    "xmcc": ("eeg", ("coupled",)),
    "fss": ("eeg", ("coupled",)),
    "glm": ("delta|theta|alpha|beta|gamma", ALPHA),
    "npls": (r"atom\d+", ALPHA),
}


def registration(n_heads=8):
    points = template.brain().points(template.brain().data > 0)[::50]
    errors = {}
    for seed in range(100, 100 + n_heads):
        rng = np.random.default_rng(seed)
        head = Head.draw(rng)
        series, affine = heads.scan(rng, head, (64, 64, 36), (3.3, 3.3, 4), np.zeros((1, 6)))
        reference = Volume(series[..., 0].astype("f"), affine)
        fits = {
            "through the T1w": normalise.through_anatomy(
                reference, normalise.Anatomy.of(t1_weighted(rng, head))
            ),
            "directly": normalise.directly(reference),
        }
        for route, fit in fits.items():
            assert fit.is_good
            both = np.vstack([heads.PLANTED, points])
            errors.setdefault(route, []).append(
                np.linalg.norm(head.in_template(fit.warp(both)) - both, axis=1)
            )
    for route, own in errors.items():
        planted, brain = np.split(np.array(own), [len(heads.PLANTED)], axis=1)
        print(
            f"{route}: worst planted point {planted.max():.1f} mm; brain mean {brain.mean():.1f} "
            "mm, "
            f"99th percentile {np.percentile(brain, 99):.1f} mm",
            flush=True,
        )


def finding(folder, method, contrast, truth):
    """The planted regions that hold a cluster's peak, and how many peaks lie in none."""
    (path,) = folder.rglob(f"*desc-{method}_clusters.tsv")
    peaks = pd.read_csv(path, sep="\t").astype({"map": str})
    peaks = peaks[peaks["map"].str.fullmatch(contrast)][["x", "y", "z"]].to_numpy(float)
    inside = {name: region.smoothed(6).at(peaks) > 0.05 for name, region in truth.items()}
    found = sorted(name for name, own in inside.items() if own.any())
    return found, int((~np.any(list(inside.values()), axis=0)).sum())


def demo_from_raw(folder):
    demo = Path(sys.argv[1]).absolute() if sys.argv[1:] else folder / "demo"
    assert app("demo", demo) == 0
    bids = shutil.copytree(
        demo / "bids", folder / "bids", ignore=shutil.ignore_patterns("derivatives")
    )
    for words in demo_commands(bids, folder / "out"):
        assert app(*words) == 0
    truth = {
        path.name.split("_")[1].removeprefix("desc-"): Volume(image.get_fdata(), image.affine)
        for path in demo.glob("bids/derivatives/truth/*_mask.nii.gz")
        for image in [nib.load(path)]
    }
    for who in sorted(path.stem for path in demo.glob("output/*.html")):
        for method, (contrast, regions) in MAIN_MAPS.items():
            if list((demo / "output" / who).rglob(f"*desc-{method}_clusters.tsv")):
                given, raw = (
                    finding(out / who, method, contrast, {n: truth[n] for n in regions})
                    for out in (demo / "output", folder / "out")
                )
                print(f"{who} {method}: {given} preprocessed, {raw} raw")


if __name__ == "__main__":
    registration()
    with tempfile.TemporaryDirectory() as name:
        demo_from_raw(Path(name))
