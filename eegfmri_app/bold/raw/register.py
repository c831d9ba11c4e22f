"""Registration between contrasts, by SimpleITK. A transform takes fixed points to moving ones."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import SimpleITK as sitk
from nibabel.affines import from_matvec

from eegfmri_app.core.volume import Volume

_BINS = 24
_SAMPLES = 6000
_SEED = 1
# ITK works in this unit, at which a turn, a stretch and a shift of the same size move the cortex
# about alike. In mm, one step of its optimiser could turn the head over.
_UNIT_MM = 60.0


def _itk(volume: Volume) -> sitk.Image:
    """ITK is told our own coordinates; nothing in it depends on where its axes point."""
    image = sitk.GetImageFromArray(np.ascontiguousarray(volume.data.T, dtype=np.float32))
    image.SetSpacing((volume.voxel_size / _UNIT_MM).tolist())
    image.SetOrigin((volume.affine[:3, 3] / _UNIT_MM).tolist())
    image.SetDirection((volume.affine[:3, :3] / volume.voxel_size).ravel().tolist())
    return image


def _affine(matrix: np.ndarray) -> sitk.AffineTransform:
    return sitk.AffineTransform(
        matrix[:3, :3].ravel().tolist(), (matrix[:3, 3] / _UNIT_MM).tolist()
    )


def _method(fixed: Volume, mask: Volume, samples: float) -> sitk.ImageRegistrationMethod:
    """Mutual information (Mattes et al., 2003) at about so many points of the mask."""
    # With more threads the sums, and so the result, would depend on --nprocs.
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfWorkUnits(1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetMetricFixedMask(_itk(mask) > 0.5)
    method.SetMetricAsMattesMutualInformation(_BINS)
    method.SetMetricSamplingStrategy(method.RANDOM)
    inside = float(mask.data.sum() * np.prod(mask.voxel_size / fixed.voxel_size))
    method.SetMetricSamplingPercentage(min(1.0, samples / inside), _SEED)
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetMetricUseMovingImageGradientFilter(False)
    return method


def without_shading(image: Volume, head: np.ndarray) -> Volume:
    """N4 (Tustison et al., 2010), fitted on coarse voxels."""
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    coarse, mask = image.coarser(8), Volume(head, image.affine).coarser(8)
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations([20, 20])
    n4.Execute(_itk(coarse), _itk(mask) > 0.9)
    field = sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(_itk(image))).T
    return Volume(image.data / np.exp(field), image.affine)


def linear(
    fixed: Volume,
    mask: Volume,
    moving: Volume,
    start: np.ndarray,
    kind: str,
    sizes: Sequence[float],
) -> tuple[np.ndarray, float]:
    """The 4 x 4 transform of most mutual information, and that information.

    `kind` is the change that `start` may take: rigid, similarity or affine. `sizes` are the
    levels of detail in mm.
    """
    centre = mask.points(mask.data > 0.5).mean(axis=0)
    change: Any = {
        "rigid": sitk.Euler3DTransform(),
        "similarity": sitk.Similarity3DTransform(),
        "affine": sitk.AffineTransform(3),
    }[kind]
    change.SetCenter((centre / _UNIT_MM).tolist())
    information = -np.inf
    for size in sizes:
        target, source = (each.coarser(size / 2).smoothed(size) for each in (fixed, moving))
        method = _method(target, mask, _SAMPLES * 8 / size)
        step = size / 2 / _UNIT_MM
        method.SetOptimizerAsRegularStepGradientDescent(step, step / 100, 100, 0.7, 1e-8)
        method.SetMovingInitialTransform(_affine(start))
        method.SetInitialTransform(change, inPlace=True)
        try:
            method.Execute(_itk(target), _itk(source))
        except RuntimeError:  # the images do not overlap
            return start, -np.inf
        information = -method.GetMetricValue()
    matrix = np.reshape(change.GetMatrix(), (3, 3))
    shift = _UNIT_MM * np.array(change.TransformPoint((0.0, 0.0, 0.0)))
    return start @ from_matvec(matrix, shift), information


def bend(
    fixed: Volume, mask: Volume, moving: Volume, start: np.ndarray, spacing: float, steps: int
) -> list[Volume]:
    """The shifts along x, y and z that fixed points take before `start`.

    They are a cubic B-spline with knots about `spacing` mm apart. Few steps keep it smooth.
    """
    target, source = (each.coarser(2).smoothed(3) for each in (fixed, moving))
    method = _method(target, mask, 3 * _SAMPLES)
    lattice = target.coarser(4)
    extent = target.voxel_size * target.data.shape
    spline = sitk.BSplineTransformInitializer(_itk(target), [round(x / spacing) for x in extent])
    method.SetMovingInitialTransform(_affine(start))
    method.SetInitialTransform(spline, inPlace=True)
    most = 0.3 * spacing / _UNIT_MM  # below 0.4 knots, the spline cannot fold (Choi and Lee, 2000)
    method.SetOptimizerAsLBFGSB(1e-7, steps, 5, 2 * steps, 1e7, -most, most)
    with suppress(RuntimeError):  # no overlap, which the score will show
        method.Execute(_itk(target), _itk(source))
    field = sitk.TransformToDisplacementFieldFilter()
    field.SetReferenceImage(_itk(lattice))
    shifts = _UNIT_MM * sitk.GetArrayFromImage(field.Execute(spline)).T
    return [Volume(each, lattice.affine) for each in shifts]
