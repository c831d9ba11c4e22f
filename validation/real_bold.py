"""Raw BOLD of real heads: a face localiser, slabs cut from it, and a slab that FLIRT registered.

EEGFMRI_REFERENCE names the folder of real recordings. Arguments choose among the parts: `slabs`
and `faces`.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from eegfmri_app.bold.raw.normalise import Anatomy, through_anatomy
from eegfmri_app.dataset.raw_bold import read_t1
from tests.builders import Dataset
from tests.raw import real_heads as real

# Thickness in mm, and height above the middle of the run's slices.
CUTS = [(20, -35), (20, 0), (23, 40), (33, -25), (33, 25), (50, -15), (50, 20), (70, 0)]


def row(name, fits, errors=()):
    margins = [fit.match.margin for fit in fits]
    off = f"{np.mean(errors):.1f}, {max(errors):.1f}" if errors else ""
    alarms = sum(not fit.is_good for fit in fits)
    span = f"{min(margins):.3f} to {max(margins):.3f}"
    print(f"| {name} | {off} | {span} | {alarms} of {len(fits)} |", flush=True)


def right(name, cases):
    """Each case is an image, its anatomy and its true pose."""
    fits, errors = [], []
    for image, anatomy, truth in cases:
        fits.append(through_anatomy(image, anatomy))
        errors.append(real.distance(image, fits[-1].match.pose, truth))
    row(name, fits, errors)


def wrong(name, cases):
    """Each case is an image and an anatomy, and may have a pose to be judged."""
    row(name, [through_anatomy(*case) for case in cases])


def slabs(data):
    rng = np.random.default_rng(0)
    slab = real.first_volume(data / "slab/epi.nii.gz")
    slab_anatomy = Anatomy.of(read_t1(data / "slab/T1w_brain.nii.gz"))
    flirt = real.flirt_to_t1(data / "slab")
    head = real.first_volume(data / "localiser/bold.nii.gz")
    t1 = read_t1(data / "localiser/T1w.nii.gz")
    whole = Anatomy.of(t1)
    stripped = Anatomy.of(real.stripped(t1, whole.warp))
    truth = through_anatomy(head, whole).match.pose
    cuts = [real.cut(head, *place, pitch=rng.uniform(-25, 25)) for place in CUTS]

    print("| Case | Error in mm: mean, worst | Edge margin | Alarms |\n|---|---|---|---|")
    right("The slab, against FLIRT", [(slab, slab_anatomy, flirt)])
    for name, anatomy in (("whole", whole), ("skull-stripped", stripped)):
        cases = [(cut, anatomy, truth) for cut in cuts[::2]]
        for cut in cuts:
            moved, back = real.displaced(cut, rng.uniform(-40, 40, 3), rng.uniform(-12, 12, 3))
            cases.append((moved, anatomy, truth @ back))
        right(f"Cut slabs, {name} T1w", cases)
    sound = [(slab, slab_anatomy, flirt), (cuts[1], whole, truth), (cuts[5], stripped, truth)]
    for name, error in (("shift", 6), ("degrees", 8)):
        cases = [
            (image, anatomy, pose @ real.movement(image, **{name: error * axis}))
            for image, anatomy, pose in sound
            for axis in np.eye(3)
        ]
        wrong("Shifted by 6 mm" if name == "shift" else "Turned by 8°", cases)
    for axis, name in enumerate(("Left and right swapped", "Back to front", "Upside down")):
        wrong(name, [(real.flipped(image, axis), anatomy) for image, anatomy, _ in sound])
    others = [(slab, whole), *((image, slab_anatomy) for image in [head, *cuts])]
    wrong("Another person's T1w", others)


def faces(data):
    with tempfile.TemporaryDirectory() as name:
        dataset, out = Dataset(Path(name, "bids")), Path(name, "out")
        z = real.faces_against_the_rest(data / "localiser", dataset, out, voxel_size=3)
    response = real.fusiform_response(z)
    place = ", ".join(f"{each:.0f}" for each in response["place"])
    print("\n| Peak (mm) | z | Cluster over z = 3.1 | Its rank by size |\n|---|---|---|---|")
    print(f"| {place} | {response['z']:.1f} | {response['mm3']:.0f} mm³ | {response['rank']} |")


if __name__ == "__main__":
    if reference := os.environ.get("EEGFMRI_REFERENCE"):
        parts = {"slabs": slabs, "faces": faces}
        for part in sys.argv[1:] or parts:
            parts[part](Path(reference, "data"))
    else:
        print("Skipped: EEGFMRI_REFERENCE does not point at the reference recordings.")
