"""Electrode positions from channel names, and which electrodes are neighbours."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import Delaunay, QhullError

TEMPLATE = "fsaverage_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
# The sphere that fits the template's scalp, in the head frame.
HEAD_CENTRE = np.array([0.0, 0.012, 0.043])
HEAD_RADIUS = 0.099
_EARS = ("a1", "a2", "m1", "m2")


def plain_name(name: str) -> str:
    """What spellings of one electrode share: 'EEG FP1-Ref' and 'Fp1' both give 'fp1'."""
    lower = unicodedata.normalize("NFC", name).strip().lower()
    plain = re.sub(r"^eeg[\s_:-]+|[\s_-]+(ref|le|avg|av|car)$|\.+$", "", lower)
    return _OLD_NAMES.get(plain, plain)


def find_channel(name: str, channels: Sequence[str]) -> str | None:
    """The channel that `name` means, under any usual spelling."""
    if name in channels:
        return name
    return next((other for other in channels if plain_name(other) == plain_name(name)), None)


def head_positions(montage: mne.channels.DigMontage) -> dict[str, np.ndarray]:
    """A montage's positions in the head frame, by plain name."""
    info = mne.create_info(montage.ch_names, 1.0, "eeg")
    info.set_montage(montage, verbose="error")
    return {plain_name(channel["ch_name"]): channel["loc"][:3] for channel in info["chs"]}


@cache
def _template() -> dict[str, np.ndarray]:
    # Only the second montage has the mastoids and ear lobes.
    colin, fsaverage = (
        head_positions(mne.channels.make_standard_montage(name))
        for name in ("colin27_1005", TEMPLATE)
    )
    return colin | fsaverage


def _electrodes(name: str) -> list[str]:
    """The template's electrodes that a channel is named after: one, or two as in 'T6-O2'."""
    parts = [plain_name(part) for part in plain_name(name).split("-")]
    return parts if len(parts) <= 2 and all(part in _template() for part in parts) else []


def bipolar_pairs(channels: Sequence[str]) -> dict[int, list[str]]:
    """The channels that are differences, unless all are against the ears or one electrode."""
    pairs = {
        row: parts for row, name in enumerate(channels) if len(parts := _electrodes(name)) == 2
    }
    if len(pairs) > 2 and len({second for _, second in pairs.values()}) == 1:
        return {}
    return {row: pair for row, pair in pairs.items() if pair[0] in _EARS or pair[1] not in _EARS}


def template_positions(channels: Sequence[str]) -> np.ndarray:
    """Head-frame positions in metres (channels, 3), NaN where a name is not in the 10-05 system.

    A bipolar channel lies halfway between its electrodes.
    """
    positions, pairs = np.full((len(channels), 3), np.nan), bipolar_pairs(channels)
    for row, name in enumerate(channels):
        if parts := pairs.get(row) or _electrodes(name)[:1]:
            positions[row] = np.mean([_template()[part] for part in parts], axis=0)
    return positions


def onto_template(points: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """Move `points` (electrodes, 3), in any unit, onto the template's head.

    `anchors` are their template positions, NaN where unknown. With four or more, any axes will
    do; otherwise x must point right, y forwards and z up.
    """
    known = np.isfinite(anchors).all(axis=1)
    if known.sum() >= 4:
        source, target = (each[known] - each[known].mean(axis=0) for each in (points, anchors))
        rotation, stretch = orthogonal_procrustes(source, target)
        moved = (points - points[known].mean(axis=0)) @ rotation * stretch / (source**2).sum()
        return np.asarray(moved + anchors[known].mean(axis=0))
    design = np.column_stack([2 * points, np.ones(len(points))])
    centred = points - np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    return np.asarray(HEAD_CENTRE + centred * HEAD_RADIUS / np.linalg.norm(centred, axis=1).mean())


def flatten(positions: np.ndarray) -> np.ndarray:
    """Positions seen from above, (channels, 2): the nose points up and the equator is at 1."""
    x, y, z = (positions - HEAD_CENTRE).T
    radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    angle = np.arctan2(y, x)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def neighbours(positions: np.ndarray) -> np.ndarray:
    """Adjacency (channels, channels) by triangulation. Unplaced channels neighbour all others."""
    adjacent = ~np.eye(len(positions), dtype=bool)
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if len(placed) < 4:
        return adjacent
    try:
        triangles = placed[Delaunay(flatten(positions[placed]), qhull_options="QJ").simplices]
    except QhullError:
        return adjacent
    edges = np.unique(np.sort(triangles[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)), axis=0)
    lengths = np.linalg.norm(positions[edges[:, 0]] - positions[edges[:, 1]], axis=1)
    first, second = edges[lengths <= 2 * np.median(lengths)].T  # not across the face or the neck
    adjacent[np.ix_(placed, placed)] = False
    adjacent[first, second] = adjacent[second, first] = True
    return adjacent


def info_at(positions: np.ndarray) -> mne.Info:
    """MNE's description of electrodes at `positions` (channels, 3) in the head frame."""
    names = [str(number) for number in range(len(positions))]
    info = mne.create_info(names, 1.0, "eeg")
    places = dict(zip(names, positions, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return info
