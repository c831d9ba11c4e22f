"""Realignment beside antspyx's, and the whole preprocessing of one run, on a simulated head.

antspyx caps numpy and scipy. Name a Python that has it in ANTSPYX_PYTHON.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import Row, alone, command, duration, faster, timed
from eegfmri_app.bold.raw.realign import realign
from eegfmri_app.simulate.head import Head
from eegfmri_app.simulate.raw_bold import t1_weighted
from tests import builders
from tests.raw import heads

SHAPE, VOXEL, COMPARED, VOLUMES = (64, 64, 36), (3.3, 3.3, 4), 30, 300
# It prints its seconds, then where each volume puts four points. ITK's x and y point the other way.
PEER = """
import sys, time, ants, numpy
image = ants.image_read(sys.argv[1])
start = time.perf_counter()
found = ants.motion_correction(image, type_of_transform="BOLDRigid")
print(time.perf_counter() - start)
flip = numpy.array([-1, -1, 1])
for (path,) in found["motion_parameters"]:
    transform = ants.read_transform(path)
    for point in numpy.vstack([numpy.eye(3), numpy.zeros(3)]):
        print(*flip * transform.apply_to_point(tuple(flip * point)))
"""


def errors(head, motion, poses):
    shifts, turns = heads.pose_errors(head, motion, poses)
    return f"{shifts.max():.3f} mm and {turns.max():.3f}°"


def realignment(folder, rng, head):
    motion = heads.wandering(rng, COMPARED)
    series, affine = heads.scan(rng, head, SHAPE, VOXEL, motion)
    with threadpool_limits(1):
        seconds, ours = timed(realign, series.astype("f"), affine)
    task = f"Realigning {COMPARED} volumes of 64 x 64 x 36, on one core"
    if not (python := os.environ.get("ANTSPYX_PYTHON")):
        return [Row(task, duration(seconds), "Set ANTSPYX_PYTHON")]
    path = builders.write_nifti(folder / "moving.nii", series, 2, affine)
    one_core = os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1"}
    theirs, *points = map(
        float, subprocess.check_output([python, "-c", PEER, path], env=one_core).split()
    )
    points = np.reshape(points, (COMPARED, 4, 3))
    poses = np.array([nib.affines.from_matvec((p[:3] - p[3]).T, p[3]) for p in points])
    return [
        faster(task, seconds, "antspyx's BOLDRigid", theirs),
        Row(
            "Its largest error",
            errors(head, motion, ours.poses),
            f"antspyx, {errors(head, motion, poses)}",
        ),
    ]


def write_run(root, rng, head):
    dataset, stem = builders.Dataset(root), "sub-01_task-a"
    dataset.eeg(stem, builders.volume_markers(10, VOLUMES), 20 + 2 * VOLUMES)
    series, affine = heads.scan(rng, head, SHAPE, VOXEL, heads.wandering(rng, VOLUMES, 0.5))
    builders.write_nifti(dataset.path(stem, "func", "bold.nii.gz"), series, 2, affine)
    sidecar = {"RepetitionTime": 2, "SliceTiming": list(np.arange(36) / 18)}
    builders.write(dataset.path(stem, "func", "bold.json"), sidecar)
    t1 = t1_weighted(rng, head)
    fine = t1.data.repeat(2, 0).repeat(2, 1).repeat(2, 2)
    affine = t1.affine @ nib.affines.from_matvec(np.eye(3) / 2, np.full(3, -0.25))
    builders.write_nifti(dataset.path("sub-01", "anat", "T1w.nii.gz"), fine, None, affine)


def measure():
    rng = np.random.default_rng(0)
    head = Head.draw(rng)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        alone(write_run, folder / "bids", rng, head)
        small = ("--method", "xmcc", "--set", "xmcc.frequency=10", "inference.permutations=19")
        cost = command(folder / "bids", folder / "out", "participant", "--nprocs", 1, *small)
        yield from realignment(folder, rng, head)
    task = "300 such raw volumes and a 1 mm T1w to a report, with a small analysis, on one core"
    yield Row(task, f"{duration(cost.seconds)}, {cost.gb:.1f} GB")
