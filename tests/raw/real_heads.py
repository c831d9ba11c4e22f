"""The real images, slabs cut from them, and how far a registration is off."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage
from scipy.spatial.transform import Rotation

from eegfmri_app.bold.raw import masks
from eegfmri_app.core import template
from eegfmri_app.core.volume import Volume
from tests import builders

STEM = "sub-01_task-a"
RIGHT_FUSIFORM = np.array([40, -55, -15])  # mm; where the face area is usually found


def first_volume(path):
    image = nib.load(path)
    image = nib.as_closest_canonical(image.slicer[..., 0] if image.ndim == 4 else image)
    return Volume(image.get_fdata(dtype="f"), image.affine)


def flirt_to_t1(folder):
    """FLIRT's matrix as a map from the EPI's world to the T1w image's."""

    def from_world(name):
        # FSL counts mm from the first voxel, and from the last in x if the axes are right-handed.
        image = nib.load(folder / name)
        scaled = np.diag([*voxel_sizes(image.affine), 1])
        if np.linalg.det(image.affine) > 0:
            scaled = scaled @ from_matvec(np.diag([-1, 1, 1]), [image.shape[0] - 1, 0, 0])
        return scaled @ np.linalg.inv(image.affine)

    to_epi = np.loadtxt(folder / "T1w_to_epi_flirt.txt")
    return np.linalg.inv(to_epi @ from_world("T1w_brain.nii.gz")) @ from_world("epi.nii.gz")


def distance(image, one, other):
    """The mean distance in mm between where two matrices take the image's brain."""
    points = image.points(masks.epi_brain(image))
    return np.linalg.norm(apply_affine(one, points) - apply_affine(other, points), axis=1).mean()


def movement(image, shift=(0, 0, 0), degrees=(0, 0, 0)):
    """A turn about the brain's centre, then a shift."""
    centre = image.points(masks.epi_brain(image)).mean(axis=0)
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return from_matvec(turn, centre - turn @ centre + shift)


def cut(image, thickness, height, pitch=0):
    """A slab, tilted against the image's slices, `height` mm above their middle."""
    shape = np.array([*image.data.shape[:2], round(thickness / image.voxel_size[2])])
    offset = (image.data.shape[2] - shape[2]) // 2 + round(height / image.voxel_size[2])
    affine = image.affine @ from_matvec(np.eye(3), [0, 0, offset])
    points = Volume(np.empty(shape), movement(image, degrees=(pitch, 0, 0)) @ affine)
    return Volume(np.maximum(image.at(points.points(), order=3), 0), points.affine)


def stripped(t1, warp):
    """The T1w image at 2 mm, without what lies outside the template's brain."""
    t1, brain = t1.coarser(2), template.brain()
    mask = np.zeros(t1.data.shape, bool)
    mask[tuple(np.rint(t1.voxels(warp(brain.points(brain.data > 0)))).astype(int))] = True
    return Volume(t1.data * ndimage.binary_closing(mask, iterations=2), t1.affine)


def displaced(image, shift, degrees):
    """The image under a header that is off, and the map back to where it was."""
    move = movement(image, shift, degrees)
    return Volume(image.data, move @ image.affine), np.linalg.inv(move)


def flipped(image, axis):
    return Volume(np.flip(image.data, axis), image.affine)


def _add_run(dataset, t1, n_volumes):
    """All of a run but its BOLD image. The EEG is noise."""
    dataset.eeg(STEM, builders.volume_markers(10, n_volumes), 20 + 2 * n_volumes)
    builders.write(dataset.path(STEM, "func", "bold.json"), {"RepetitionTime": 2})
    dataset.path("sub-01", "anat", "").parent.mkdir(exist_ok=True)
    shutil.copyfile(t1, dataset.path("sub-01", "anat", "T1w.nii.gz"))


def add_still_run(dataset, image, t1, n_volumes=36):
    """A run that repeats one volume, with 1% of noise."""
    _add_run(dataset, t1, n_volumes)
    series = image.data[..., None] * dataset.rng.normal(1, 0.01, (*image.data.shape, n_volumes))
    builders.write_nifti(dataset.path(STEM, "func", "bold.nii"), series, 2, image.affine)


def faces_against_the_rest(folder, dataset, out, voxel_size):
    """The localiser's z map, by the whole command from the raw BOLD and T1w image."""
    _add_run(dataset, folder / "T1w.nii.gz", 156)
    shutil.copyfile(folder / "bold.nii.gz", dataset.path(STEM, "func", "bold.nii.gz"))
    events = pd.read_csv(folder / "events.tsv", sep="\t")
    events = events.assign(face=(events["trial_type"] == "face").astype(int), trial_type="picture")
    events.to_csv(dataset.path(STEM, "func", "events.tsv"), sep="\t", index=False)
    settings = ["glm.modulators=[face]", "inference.permutations=19", "eeg.pulse=off"]
    settings.append(f"bold.voxel_size={voxel_size}")
    command = (dataset.root, out, "participant", "--method", "glm", "--nprocs", 1)
    assert builders.app(*command, "--set", *settings) == 0
    (path,) = out.rglob("*space-MNI*_contrast-*[fF]ace*_stat-z_desc-glm_statmap.nii.gz")
    image = nib.load(path)
    return Volume(np.nan_to_num(image.get_fdata()), image.affine)


def fusiform_response(z, threshold=3.1):
    """The highest z within 10 mm of the face area, and the cluster that it belongs to."""
    labels = ndimage.label(z.data > threshold)[0]
    sizes = np.bincount(labels.ravel(), labels.ravel() > 0) * z.voxel_size.prod()
    near = np.linalg.norm(z.points() - RIGHT_FUSIFORM, axis=-1) <= 10
    best = z.data[near].argmax()
    size = sizes[labels[near][best]]
    return {
        "place": z.points(near)[best],
        "z": z.data[near][best],
        "mm3": size,
        "rank": 1 + int((sizes > size).sum()),
    }
