"""Simulated heads with known motion and planted regions, and how far an estimate is off."""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from eegfmri_app.simulate.head import acquire, with_noise

# Off the midline, so that a mirrored image fails.
PLANTED = np.array([[40, -70, 10], [-45, 20, 20], [-20, -30, 60], [25, -60, -35]])


def wandering(rng, n_volumes, size=1.0):
    """A walk of about `size` mm and degrees, with one jerk as large."""
    steps = rng.normal(0, size / np.sqrt(n_volumes), (n_volumes, 6))
    steps[n_volumes // 2] += rng.choice([-size, size], 6)
    return np.cumsum(steps, axis=0) * np.r_[1, 1, 1, np.radians([1, 1, 1])]


def poses(head, motion):
    turns = Rotation.from_euler("xyz", motion[:, 3:]).as_matrix()
    shifts = head.centre + motion[:, :3] - turns @ head.centre
    return np.array([from_matvec(turn, shift) for turn, shift in zip(turns, shifts, strict=True)])


def scan(rng, head, shape, voxel_size, motion, activity=None):
    """A series with 2% of noise, and its affine. `activity` is each volume's signal change."""
    view = head.field_of_view(shape, np.array(voxel_size, dtype=float))
    series = acquire(head, view, motion)
    for index in np.flatnonzero(activity) if activity is not None else ():
        at_rest = apply_affine(np.linalg.inv(poses(head, motion)[index]), view.points())
        distances = np.linalg.norm(head.in_template(at_rest)[..., None, :] - PLANTED, axis=-1)
        series[..., index] *= 1 + activity[index] * np.exp(-((distances.min(axis=-1) / 8) ** 2))
    return with_noise(rng, series, 20), view.affine


def pose_errors(head, motion, estimated):
    """For each volume, mm at the head's centre and degrees. The reference's own pose is free."""
    left = np.linalg.inv(poses(head, motion)) @ estimated
    left = left @ np.linalg.inv(np.median(left, axis=0))
    shifts = [np.linalg.norm(apply_affine(each, head.centre) - head.centre) for each in left]
    return np.array(shifts), np.degrees(Rotation.from_matrix(left[:, :3, :3]).magnitude())


def misplacement(image, activity):
    """How far, in mm, the response's centre lies from each planted one."""
    change = image.get_fdata() @ (activity - activity.mean())
    points = apply_affine(image.affine, np.moveaxis(np.indices(change.shape), 0, -1))
    off = []
    for centre in PLANTED:
        near = np.linalg.norm(points - centre, axis=-1) < 25
        weights = np.maximum(change[near] - change[near].max() / 2, 0)
        off.append(np.linalg.norm(np.average(points[near], axis=0, weights=weights) - centre))
    return np.array(off)
