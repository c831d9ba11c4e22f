"""Forward solutions that MNE makes for a simulated FreeSurfer subject, against atlases."""

import shutil
from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from eegfmri_app.bold.parcellation import desikan_killiany, from_freesurfer, numbered
from eegfmri_app.core.grid import Grid
from eegfmri_app.dataset.forward_file import read_forward
from eegfmri_app.eeg.montage import info_at, template_positions
from eegfmri_app.errors import DataError
from eegfmri_app.methods.scca.anatomy import choose_head
from eegfmri_app.methods.scca.beamformer import source_labels, source_places
from eegfmri_app.methods.scca.frames import atlas_for_forward
from eegfmri_app.pipeline.inputs import FileInputs
from eegfmri_app.simulate import scalp
from tests.builders import SPACE, make_run, write
from tests.scca.test_mathematics import context

CENTRE = np.array([4.0, 12, -9])  # of the subject's image, in scanner RAS
TO_MNI = from_matvec(np.eye(3), [-4, -30, 24])  # from scanner RAS
TO_SURFACE = np.array([[-2.0, 0, 0, 100], [0, 0, 2, -100], [0, -2, 0, 100], [0, 0, 0, 1]])
TO_SCANNER = from_matvec(np.eye(3), CENTRE)


class Subject:
    """The template's cortex, lying elsewhere in the scanner."""

    def __init__(self, root):
        self.root, template = root, desikan_killiany()
        self.regions = list(template.regions)
        codes = np.zeros(template.labels.max() + 1, np.int32)
        codes[list(template.regions.values())] = list(from_freesurfer(0, 0).regions.values())
        voxels = np.moveaxis(np.indices((100,) * 3), 0, -1).reshape(-1, 3)
        in_mni = apply_affine(TO_MNI @ TO_SCANNER @ TO_SURFACE, voxels)
        self.labels = codes[template.at(in_mni)].reshape((100,) * 3)
        self.truth = from_freesurfer(self.labels, TO_SURFACE)
        rows = "\n".join(" ".join(map(str, row)) for row in TO_MNI[:3])
        write(root / "s1/mri/transforms/talairach.xfm", f"Linear_Transform = \n{rows};\n")
        for name in ("aparc+aseg", "T1"):
            nib.MGHImage(self.labels, TO_SCANNER @ TO_SURFACE).to_filename(
                root / f"s1/mri/{name}.mgz"
            )
        self.points = np.vstack([own[1::60] for own in self.truth.voxels.values()])
        (root / "s1/surf").mkdir()
        for side, points in zip(("lh", "rh"), np.array_split(self.points, 2), strict=True):
            triangles = (np.arange(len(points))[:, None] + np.arange(3)) % len(points)
            nib.freesurfer.write_geometry(root / f"s1/surf/{side}.white", points, triangles)
        self.sphere = mne.make_sphere_model((0, 0, 0), 0.115)
        own = {"subject": "s1", "subjects_dir": root}
        grid = {"pos": 14, "mri": "T1.mgz", "sphere": (0, 0, 0, 0.09), "add_interpolator": False}
        self.save("surface", mne.setup_source_space(spacing="all", add_dist=False, **own))
        self.save("volume", mne.setup_volume_source_space(**own, **grid))
        self.save("bare", self.discrete(self.points))
        self.save("scanner", self.discrete(self.points + CENTRE))
        self.save("fsaverage", self.discrete(self.in_mni(self.points), "fsaverage"))

    def in_mni(self, points):
        return apply_affine(TO_MNI @ TO_SCANNER, points)

    def discrete(self, points, subject=None):
        normals = np.tile([0.0, 0, 1], (len(points), 1))
        sources = mne.setup_volume_source_space(pos={"rr": points / 1000, "nn": normals})
        sources[0]["subject_his_id"] = subject
        return sources

    def save(self, name, sources):
        info = info_at(template_positions(scalp.CHANNELS))
        mne.rename_channels(info, dict(zip(info.ch_names, scalp.CHANNELS, strict=True)))
        shift = mne.Transform("head", "mri", from_matvec(np.eye(3), [0.002, -0.003, 0.001]))
        forward = mne.make_forward_solution(info, shift, sources, self.sphere, meg=False)
        mne.write_forward_solution(self.root / f"{name}-fwd.fif", forward)

    def atlas(self, space, custom=False):
        affine = (TO_MNI if space == SPACE else np.eye(4)) @ TO_SCANNER @ TO_SURFACE
        return (numbered if custom else from_freesurfer)(self.labels, affine)


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    with mne.use_log_level("error"):
        return Subject(tmp_path_factory.mktemp("subjects"))


def placed(path, atlas, space):
    forward = read_forward(path)
    return forward, atlas_for_forward(forward, atlas, list(atlas.regions), space)


def share_right(subject, forward, atlas):
    truth = subject.truth.at(source_places(forward))
    assert np.count_nonzero(truth) > 100
    return (source_labels(atlas, forward) == truth)[truth > 0].mean()


@pytest.mark.parametrize("kind", ["surface", "volume"])
@pytest.mark.parametrize("space", ["T1w", SPACE])
@pytest.mark.parametrize("custom", [False, True])
def test_each_source_gets_its_region(subject, kind, space, custom):
    atlas = subject.atlas(space, custom)
    forward, found = placed(subject.root / f"{kind}-fwd.fif", atlas, space)
    assert share_right(subject, forward, atlas) < 0.4
    assert share_right(subject, forward, found.atlas) == 1
    assert len(found.warnings) == (custom and space == SPACE)


def test_a_volume_source_space_carries_its_own_transform(subject, tmp_path):
    path = shutil.copy(subject.root / "volume-fwd.fif", tmp_path / "a-fwd.fif")
    forward, found = placed(path, subject.atlas("T1w"), "T1w")
    assert share_right(subject, forward, found.atlas) == 1
    with pytest.raises(DataError, match="surface RAS"):
        placed(path, subject.atlas(SPACE), SPACE)


@pytest.mark.parametrize("remedy", ["beside", "variable"])
def test_without_its_subject_it_is_refused_and_the_advice_works(
    subject, tmp_path, monkeypatch, remedy
):
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)
    path = shutil.copy(subject.root / "surface-fwd.fif", tmp_path / "a-fwd.fif")
    with pytest.raises(DataError, match=r"a-fwd\.fif.*'s1'.*aparc\+aseg\.mgz, beside this file"):
        placed(path, subject.atlas("T1w"), "T1w")
    if remedy == "beside":
        (tmp_path / "s1/mri").mkdir(parents=True)
        shutil.copy(subject.root / "s1/mri/aparc+aseg.mgz", tmp_path / "s1/mri")
    else:
        monkeypatch.setenv("SUBJECTS_DIR", str(subject.root))
    forward, found = placed(path, subject.atlas("T1w"), "T1w")
    assert share_right(subject, forward, found.atlas) == 1


def test_bare_points_must_lie_in_the_atlas(subject):
    atlas = subject.atlas("T1w")
    with pytest.raises(DataError, match=r"about 1[4-7] mm off"):
        placed(subject.root / "bare-fwd.fif", atlas, "T1w")
    found = placed(subject.root / "scanner-fwd.fif", atlas, "T1w")[1]
    assert found.atlas is atlas and "names no FreeSurfer subject" in found.warnings[0]


def test_a_template_head_takes_the_templates_regions(subject):
    path = subject.root / "fsaverage-fwd.fif"
    forward, found = placed(path, subject.atlas("T1w"), "T1w")
    np.testing.assert_array_equal(
        source_labels(found.atlas, forward), desikan_killiany().at(source_places(forward))
    )
    with pytest.raises(DataError, match="a template's"):
        placed(path, subject.atlas("T1w", custom=True), "T1w")


def test_a_vertex_just_outside_the_cortex_belongs_to_it(subject):
    forward = read_forward(subject.root / "surface-fwd.fif")
    places, labels = source_places(forward), subject.labels.copy()
    labels[tuple(np.rint(apply_affine(np.linalg.inv(TO_SURFACE), places)).astype(int).T)] = 2
    found = source_labels(from_freesurfer(labels, TO_SURFACE), forward)
    assert (found == subject.truth.at(places)).mean() > 0.8


def test_the_method_groups_the_sources_by_their_true_regions(subject, rng):
    grid = Grid(np.ones((2, 2, 2), bool), np.eye(4), "T1w")
    eeg, bold = rng.normal(size=(len(scalp.CHANNELS), 900)), rng.normal(size=(3, 8))
    run = make_run(eeg, bold, channels=scalp.CHANNELS, grid=grid)
    inputs = FileInputs(subject.root, subject.root, {run: {"subject": "01"}}, {run: subject.root})
    given = replace(context(forward="surface-fwd.fif"), inputs=inputs)
    head = choose_head([run], subject.atlas("T1w"), subject.regions, given)[0]
    truth = subject.truth.at(source_places(head.forward))
    assert [set(truth[own]) for own in head.members] == [
        {c} for c in subject.truth.regions.values()
    ]
