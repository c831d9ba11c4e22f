"""Headers that claim what cannot be."""

import gzip

import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.dataset.bold_file import open_image, read_mask
from eegfmri_app.errors import DataError
from tests.builders import app, write_nifti

VALUES = np.random.default_rng(0).normal(size=(5, 5, 4, 60)).astype(np.float32)


def rewrite(path, **fields):
    content = bytearray(nib.Nifti1Image(VALUES, np.eye(4)).to_bytes())
    header = nib.Nifti1Header(bytes(content[:348]))
    for name, value in fields.items():
        header[name] = value
    content[:348] = header.binaryblock
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"dim": [4, 30000, 30000, 30000, 60, 1, 1, 1]}, "past the limit"),
        ({"dim": [4, 500, 500, 500, 30000, 1, 1, 1]}, r"15,000\.0 GB"),
        ({"dim": [4, 200, 200, 200, 5000, 1, 1, 1]}, "more than the file holds"),
        ({"dim": [4, 5, 5, 4, 61, 1, 1, 1]}, "5 by 5 by 4 by 61 values, more than the file"),
        ({"dim": [4, 5, 0, 4, 60, 1, 1, 1]}, "damaged"),
        ({"dim": [4, 5, 5, 4, 30, 1, 1, 1], "datatype": 32, "bitpix": 64}, "complex"),
        ({"srow_x": [0, 0, 0, 0]}, "in space"),
        ({"srow_x": [np.nan, 0, 0, 0]}, "in space"),
    ],
)
def test_a_header_is_refused_before_its_voxels_are_read(tmp_path, name, fields, words):
    path = rewrite(tmp_path / name, **fields)
    with pytest.raises(DataError, match=words) as caught:
        read_mask(path, (2, 2, 2), np.eye(4))
    assert caught.value.file == path


def test_sound_files_packed_in_parts_or_very_tightly_are_read(tmp_path):
    content, path = nib.Nifti1Image(VALUES, np.eye(4)).to_bytes(), tmp_path / "a.nii.gz"
    path.write_bytes(gzip.compress(content[:9000]) + gzip.compress(content[9000:]))
    np.testing.assert_array_equal(open_image(path).dataobj, VALUES)
    empty = write_nifti(tmp_path / "b.nii", np.zeros((200, 200, 100)))
    path.write_bytes(gzip.compress(empty.read_bytes(), 9))
    assert open_image(path).shape == (200, 200, 100)


def test_the_dry_run_names_the_image(dataset, tmp_path, capsys):
    dataset.eeg()
    path = rewrite(dataset.bold(), dim=[4, 3000, 3000, 3000, 60, 1, 1, 1])
    assert app(dataset.root, tmp_path / "out", "participant", "--dry-run") == 65
    assert f"{path.name}: its header claims 3000 by" in capsys.readouterr().err
