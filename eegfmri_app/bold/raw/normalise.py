"""Where each point of the template lies in a participant's BOLD, and how well that fits."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from eegfmri_app.bold.raw import masks, register
from eegfmri_app.bold.raw.coregister import GOOD_MARGIN, Coregistration, Match, Structural
from eegfmri_app.core import template
from eegfmri_app.core.volume import Volume

_GOOD_LIKENESS = 0.25
_GOOD_OVERLAP = 0.85
# Much of a low slab can be lost to dropout, and beside a T1w image the margin is the finer test.
_GOOD_OVERLAP_THROUGH_T1 = 0.7
_BRAIN_HEIGHT_MM = 135  # lower down is the neck
_SCALES = (0.65, 1.3)  # of a head against the template, which is larger than most
_PITCHES = (0, -25, 25)  # degrees; heads nod further than they roll or turn


@dataclass(frozen=True, eq=False)
class Warp:
    """From the template to a head: smooth shifts, then a linear map."""

    shifts: list[Volume]
    linear: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        shifts = np.stack([axis.at(points) for axis in self.shifts], axis=-1)
        return np.asarray(apply_affine(self.linear, points + shifts))


@dataclass(frozen=True, eq=False)
class Normalisation:
    warp: Warp
    overlap: float  # Dice's, of the BOLD's brain and the template's, within the field of view
    likeness: float  # of inner detail, 0 to 1: the T1w image's, else the BOLD's, to the template's
    anatomy: "Anatomy | None" = None
    match: Match | None = None  # of the BOLD to the anatomy

    @property
    def through_t1(self) -> bool:
        return self.anatomy is not None

    @property
    def is_mirrored(self) -> bool:
        return self.match is not None and self.match.is_mirrored

    @property
    def scores(self) -> dict[str, tuple[float, float]]:
        """Each score by name, and the least that a good registration has."""
        least_overlap = _GOOD_OVERLAP_THROUGH_T1 if self.through_t1 else _GOOD_OVERLAP
        scores = {
            "overlap": (self.overlap, least_overlap),
            "likeness": (self.likeness, _GOOD_LIKENESS),
        }
        if self.match:
            scores["edge margin"] = (self.match.margin, GOOD_MARGIN)
        return scores

    @property
    def is_good(self) -> bool:
        return not self.is_mirrored and all(value >= least for value, least in self.scores.values())


@cache
def _target() -> tuple[Volume, Volume]:
    """The template, and the brain with a margin so narrow that no scalp falls into it."""
    brain = template.brain()
    mask = ndimage.binary_dilation(brain.data, iterations=2)
    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    affine = brain.affine @ from_matvec(np.eye(3), [side.start for side in box])
    t1 = template.template().coarser(2).data
    return Volume(t1[box], affine), Volume(mask[box].astype(np.float32), affine)


def _evened(image: Volume) -> Volume:
    """Without the coil's shading, and without the brightest spots, which would take most bins."""
    coarse = image.coarser(2)
    head = masks.bright(coarse)
    even = register.without_shading(coarse, head)
    return Volume(np.clip(even.data, 0, np.percentile(even.data[head], 99)), even.affine)


def _brain_centre(image: Volume) -> np.ndarray:
    head = image.points(masks.bright(image))
    return np.asarray(head[head[:, 2] > np.percentile(head[:, 2], 99.5) - _BRAIN_HEIGHT_MM].mean(0))


def _to_template(image: Volume, spacing: float) -> Warp:
    fixed, mask = _target()
    middle, centre = mask.points(mask.data > 0).mean(axis=0), _brain_centre(image)
    turns = [Rotation.from_euler("x", pitch, degrees=True).as_matrix() for pitch in _PITCHES]
    # Slices are mostly planned along the brain, however the head lay.
    along_slices = image.affine[:3, :3] / image.voxel_size
    turns += [] if np.allclose(along_slices, np.eye(3), atol=0.1) else [along_slices]
    tries = []
    for turn in turns:
        start = from_matvec(0.95 * turn, centre - 0.95 * turn @ middle)
        rigid = register.linear(fixed, mask, image, start, "rigid", [12])[0]
        matrix, information = register.linear(fixed, mask, image, rigid, "similarity", [8])
        plausible = _SCALES[0] < np.cbrt(np.linalg.det(matrix)) < _SCALES[1]
        tries.append((plausible, information, matrix))
    best = max(tries, key=lambda each: each[:2])[2]
    matrix = register.linear(fixed, mask, image, best, "affine", [8, 4])[0]
    return Warp(register.bend(fixed, mask, image, matrix, spacing, 25), matrix)


def _likeness(image: Volume, warp: Warp) -> float:
    """The correlation of ventricles and tissue, of either sign. Outlines fit even upside down."""
    fixed = _target()[0].coarser(4)
    points = fixed.points()
    deep = ndimage.binary_erosion(template.brain().at(points) > 0.5, iterations=2)
    inside = deep & image.holds(warp(points))
    if inside.sum() < 100:
        return 0.0

    def detail(values: np.ndarray) -> np.ndarray:
        local, weight = (ndimage.gaussian_filter(x * inside, 3) for x in (values, 1.0))
        return np.asarray(values[inside] - local[inside] / weight[inside])

    own = detail(image.smoothed(4).at(warp(points)))
    return float(abs(np.corrcoef(own, detail(fixed.data))[0, 1])) if own.std() else 0.0


def _overlap(reference: Volume, warp: Warp) -> float:
    brain = template.brain().coarser(4)
    points = warp(brain.points())
    own = Volume(masks.epi_brain(reference).astype(np.uint8), reference.affine).at(points, 0) > 0
    theirs = (brain.data > 0.5) & reference.holds(points)
    return float(2 * (own & theirs).sum() / max(own.sum() + theirs.sum(), 1))


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A T1-weighted image that is registered to the template."""

    image: Volume
    warp: Warp
    likeness: float

    @classmethod
    def of(cls, t1: Volume) -> "Anatomy":
        image = _evened(t1)
        warp = _to_template(image, spacing=30)
        return cls(image, warp, _likeness(image, warp))

    @cached_property
    def structural(self) -> Structural:
        brain = template.brain().points(template.brain().data > 0)[::50]
        rightward = np.linalg.inv(self.warp.linear)[0, :3]
        return Structural.of(self.image, self.warp(brain), rightward)


def through_anatomy(
    reference: Volume, anatomy: Anatomy, pose: np.ndarray | None = None
) -> Normalisation:
    """A `pose` of the BOLD in the T1w image is judged as it is; without one, the best is found."""
    image = _evened(reference)
    coregistration = Coregistration(image, anatomy.structural)
    match = coregistration.judge(coregistration.find() if pose is None else pose)
    warp = replace(anatomy.warp, linear=np.linalg.inv(match.pose) @ anatomy.warp.linear)
    return Normalisation(warp, _overlap(image, warp), anatomy.likeness, anatomy, match)


def directly(reference: Volume) -> Normalisation:
    image = _evened(reference)
    warp = _to_template(image, spacing=45)  # EPI shows less detail
    return Normalisation(warp, _overlap(image, warp), _likeness(image, warp))
