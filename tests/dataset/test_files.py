import json
from itertools import pairwise

import mne
import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.dataset.bold_file import read_voxels
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.errors import MissingInputError
from eegfmri_app.simulate.scalp import CHANNELS as CAP
from tests import builders
from tests.builders import CHANNELS, app, table, volume_markers, write, write_table
from tests.dataset.looking import look, pairs, warned
from tests.scanner import cases, models

STEM = "sub-01_task-a"


def types_of(found):
    return dict(zip(found.eeg.channels.names, found.eeg.channels.types, strict=True))


@pytest.mark.parametrize("sfreq", [500, 5000])
def test_corrected_eeg_in_the_raw_folder_is_not_corrected_again(dataset, rng, capsys, sfreq):
    case = cases.in_scanner(models.simulated_eeg(8, 1000, 70, rng), 1000, "simulator", 0)
    corrected = models.at_rate(case.clean()[1].data[:9], models.RATE, sfreq)
    markers = [(time, "Response/R128") for time in case.onsets]
    dataset.eeg(markers=markers, sfreq=sfreq, data=corrected, channels=(*CHANNELS, "ECG"))
    dataset.bold(volumes=len(markers))
    assert app(dataset.root, dataset.root.parent / "out", "participant", "--dry-run") == 0
    assert "no gradient; no pulse" in capsys.readouterr().out


def test_the_files_sampling_rate_wins(dataset):
    (
        dataset.eeg(),
        dataset.bold(),
        write(dataset.root / "task-a_eeg.json", {"SamplingFrequency": 250}),
    )
    found = look(dataset)
    assert found.offset == pytest.approx(10) and warned(found, "task-a_eeg.json says 250 Hz")


@pytest.mark.parametrize("stated", [None, "EEG", "MISC"])
def test_channels_are_typed_by_name(dataset, stated):
    others = {
        "ECG": "ecg",
        "EOG": "eog",
        "VEOG": "eog",
        "EMG1": "emg",
        "CWL4": "loop",
        "GSR_MR_100": "misc",
    }
    dataset.eeg(channels=("Oz", "Cz", *others)), dataset.bold()
    if stated:
        rows = [("Oz", "EEG"), ("Cz", "EEG"), *((name, stated) for name in others)]
        write_table(dataset.path(STEM, "eeg", "channels.tsv"), rows, ("name", "type"))
    found = look(dataset)
    assert types_of(found) == {"Oz": "eeg", "Cz": "eeg"} | others
    assert "ECG" in found.eeg.channels.retyped
    changed = look(
        dataset, "eeg.channel_names={Cz: Heart}", "eeg.channel_types={Heart: ECG, ECG: misc}"
    )
    assert (types_of(changed)["Heart"], types_of(changed)["ECG"]) == ("ecg", "misc")


def test_channels_separated_by_spaces_and_quoted_are_read(dataset):
    dataset.eeg(channels=("Oz", "Cz", "Heart")), dataset.bold()
    text = "name   type   status\n'Oz'   EEG   good\n"
    text += "\u2018Cz\u2019   EEG   bad\n'Heart\u2019   ECG   good\n"
    write(dataset.root / "task-a_channels.tsv", text)
    found = look(dataset)
    assert found.eeg.channels.types == ("eeg", "eeg", "ecg")
    assert found.eeg.channels.bad.tolist() == [False, True, False] and not found.warnings


@pytest.mark.parametrize("stored", [None, 0.0, 1.0])
def test_names_are_matched_to_the_template(dataset, stored):
    spelled = {
        "FP1": "Fp1",
        "T3": "T7",
        "EEG Fp2": "Fp2",
        "EEG O1-REF": "O1",
        "cz": "Cz",
        "Oz..": "Oz",
    }
    dataset.eeg(channels=tuple(spelled)), dataset.bold()
    if stored is not None:
        rows = [(name, stored, 0, 0) for name in spelled]
        write_table(dataset.path("sub-01", "eeg", "electrodes.tsv"), rows, ("name", "x", "y", "z"))
    found = look(dataset)
    np.testing.assert_allclose(found.eeg.positions, template_positions(list(spelled.values())))
    assert np.isfinite(found.eeg.positions).all() and not found.warnings


def test_a_bipolar_montage_is_placed_and_keeps_its_reference(dataset, tmp_path):
    chain = (
        "Fp2",
        "F8",
        "T4",
        "T6",
        "O2",
        "O1",
        "T5",
        "T3",
        "F7",
        "Fp1",
        "F3",
        "C3",
        "P3",
        "Pz",
        "P4",
        "C4",
        "F4",
    )
    names = [f"{first}-{second}" for first, second in pairwise(chain)]
    dataset.eeg(channels=names), dataset.bold()
    found = look(dataset)
    np.testing.assert_allclose(
        found.eeg.positions[3], template_positions(["P8", "O2"]).mean(axis=0)
    )
    assert app(dataset.root, tmp_path / "out", "participant", "--method", "preprocess") == 0
    assert (
        json.loads(next(tmp_path.rglob("*clean_eeg.json")).read_text())["EEGReference"]
        == "as recorded"
    )


@pytest.mark.parametrize("n_named", [0, 25])
def test_stored_positions_place_channels_with_other_names(dataset, n_named):
    """In EEGLAB's axes, on a sphere of radius 1."""
    names = [*CAP[:n_named], *(f"E{number}" for number in range(n_named, 31))]
    true = template_positions(CAP)
    right, front, up = (true - [0, 0.012, 0.043]).T / 0.099
    dataset.eeg(channels=names), dataset.bold()
    assert warned(look(dataset), "eeg.montage")
    rows = zip(names, front, -right, up, strict=True)
    write_table(dataset.path("sub-01", "eeg", "electrodes.tsv"), rows, ("name", "x", "y", "z"))
    write(dataset.path("sub-01", "eeg", "coordsystem.json"), {"EEGCoordinateSystem": "EEGLAB"})
    assert np.linalg.norm(look(dataset).eeg.positions - true, axis=1).max() < 0.01


def test_a_montage_places_a_numbered_cap(dataset):
    names = mne.channels.make_standard_montage("biosemi128").ch_names
    dataset.eeg(channels=names, seconds=131), dataset.bold()
    positions = dict(zip(names, look(dataset, "eeg.montage=BioSemi128").eeg.positions, strict=True))
    for name, place in (("A1", "Cz"), ("A23", "Oz"), ("D23", "T7")):
        assert np.linalg.norm(positions[name] - template_positions([place])) < 0.02


def test_a_renamed_header_and_linked_read_only_files_are_read(dataset, tmp_path):
    header, _ = dataset.eeg(), dataset.bold()
    header.write_text(header.read_text().replace(f"{STEM}_eeg", "scan 12"))
    annex = tmp_path / "annex"
    annex.mkdir()
    for path in header.parent.iterdir():
        path.symlink_to(path.rename(annex / f"KEY{path.suffix}"))
    for path in [*annex.iterdir(), header.parent]:
        path.chmod(0o555)
    assert look(dataset).offset == pytest.approx(10)
    header.parent.chmod(0o755)
    (annex / "KEY.eeg").unlink()
    with pytest.raises(MissingInputError, match=r"eeg\.eeg: .*datalad get"):
        look(dataset)


@pytest.mark.parametrize("kind", ["edf", "bdf", "set", "set v7.3"])
def test_every_format_is_read_and_a_duplicate_counted_once(dataset, rng, kind):
    data = 1e-5 * rng.standard_normal((8, 14000))
    header, _ = dataset.eeg(data=data), dataset.bold()
    other = header.with_suffix(f".{kind[:3]}")
    if kind.startswith("set"):
        builders.write_eeglab(other, data, volume_markers(10, 60), hdf5="7.3" in kind)
    else:
        mne.io.read_raw(header, verbose="error").export(other, verbose="error")
    assert pairs(dataset) == {"task-a": "task-a_eeg.vhdr"}
    header.unlink()
    found = look(dataset)
    assert (found.eeg.signal.path, found.offset) == (other, pytest.approx(10))
    np.testing.assert_allclose(found.eeg.signal.read(0, 500), data[:, :500], atol=1e-8)


def cut(path, share=0.6):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content)) // 32 * 32])


def cut_edf(dataset, header, _):
    mne.io.read_raw(header, verbose="error").export(header.with_suffix(".edf"), verbose="error")
    header.unlink(), cut(header.with_suffix(".edf"))


def cut_data_whose_markers_are_in_events_tsv(dataset, header, _):
    dataset.eeg(markers=[]), cut(header.with_suffix(".eeg"))
    dataset.events("eeg", [(time, 0, name) for time, name in volume_markers(10, 60)])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d, eeg, bold: cut(bold), "preproc_bold.nii.gz: this image is truncated"),
        (
            lambda d, eeg, bold: bold.write_bytes(b""),
            "preproc_bold.nii.gz: this image is truncated",
        ),
        (
            lambda d, eeg, bold: cut(eeg.with_suffix(".eeg")),
            "eeg.vhdr: this recording is truncated",
        ),
        (
            lambda d, eeg, bold: cut(eeg.with_suffix(".eeg"), 0),
            "eeg.vhdr: this recording is truncated",
        ),
        (cut_edf, "eeg.edf: this recording is truncated"),
        (cut_data_whose_markers_are_in_events_tsv, "eeg.vhdr: this recording is truncated"),
        (
            lambda d, *_: d.eeg(data=np.full((8, 14000), np.nan)),
            "eeg.vhdr: The EEG holds values that are not finite",
        ),
        (
            lambda d, *_: write(d.path(STEM, "func", "bold.json"), "{'a': 1,}"),
            "bold.json: this is not valid JSON",
        ),
        (lambda d, *_: d.bold(data=np.full((5, 5, 4, 60), np.nan)), "100 hold NaN"),
        (
            lambda d, *_: write(d.path(STEM, "func", "bold.json"), {"RepetitionTime": 2.5}),
            "header gives a TR of 2 s, but sub-01_task-a_bold.json gives 2.5 s",
        ),
        (lambda d, *_: d.events("func", [("soon", 1, "go")]), "line 2 has 'soon' under 'onset'"),
    ],
)
def test_a_damaged_file_is_named_with_its_cause(dataset, tmp_path, capsys, spoil, words):
    spoil(dataset, dataset.eeg(), dataset.bold())
    xmcc = ("--method", "xmcc", "--set", "xmcc.frequency=10")
    assert app(dataset.root, tmp_path / "out", "participant", *xmcc) == 65
    assert words in capsys.readouterr().err


def test_a_few_nan_voxels_are_left_out_with_a_warning(dataset, rng):
    data = 1000 + rng.standard_normal((5, 5, 4, 60))
    data[1, 2, 3, 7], data[0, 0, 0] = np.nan, 5
    dataset.eeg(), dataset.bold(data=data)
    bold, grid, (warning,) = read_voxels(look(dataset).pair.bold)
    assert np.argwhere(~grid.mask).tolist() == [[0, 0, 0], [1, 2, 3]] and "1 voxel" in warning
    np.testing.assert_allclose(bold, data[grid.mask].T, rtol=1e-6)


def test_a_header_without_a_tr_or_in_milliseconds_is_no_conflict(dataset):
    dataset.eeg()
    path = dataset.bold()
    for step, unit in ((1, "unknown"), (2000, "msec"), (2000, "sec")):
        image = nib.Nifti1Image(nib.load(path).get_fdata(), builders.AFFINE)
        image.header.set_zooms((8, 8, 8, step)), image.header.set_xyzt_units("mm", unit)
        image.to_filename(path)
        assert look(dataset).timing.tr == 2


def test_a_short_scan_that_fills_its_file_is_cleaned_to_the_edges(dataset, rng, tmp_path):
    """Twelve volumes, fewer than a template's window, with two samples to spare at each end."""
    eeg = models.simulated_eeg(8, 1000, 40, rng)
    case = cases.in_scanner(eeg, 1000, "simulator", 1, size=1.5)
    first = int(case.onsets[1] * 1000) // 4 * 4
    span = slice(first, round(case.onsets[13] * 1000) + 2)
    markers = [(time - first / 1000, "Response/R128") for time in case.onsets[1:13]]
    dataset.eeg(
        markers=markers, sfreq=1000, data=case.source.data[:9, span], channels=(*CHANNELS, "ECG")
    )
    dataset.bold(volumes=12)
    assert app(dataset.root, tmp_path / "out", "participant", "--method", "preprocess") == 0
    written = mne.io.read_raw(next(tmp_path.rglob("*clean_eeg.vhdr")), verbose="error").get_data()[
        :8
    ]
    truth = models.lowered(eeg[:, span], 1000)
    assert max(models.error(written, truth, *ends) for ends in ((0, 4), (20, 24))) < 0.8
    assert table(tmp_path / "out", "runs", "quality")["censored"].item() == 0


@pytest.mark.parametrize(
    "sidecar",
    [{"SliceTiming": list(np.arange(18) * 1.5 / 18) * 3}, {"MultibandAccelerationFactor": 3}],
)
@pytest.mark.parametrize(("frequency", "expected"), [(12, True), (17, False)])
def test_a_slice_frequency_in_the_analysed_band_is_warned_of(
    dataset, rng, tmp_path, sidecar, frequency, expected
):
    dataset.eeg(markers=volume_markers(10, 60, 1.5))
    dataset.bold(tr=1.5, data=1000 + rng.standard_normal((2, 2, 54, 60)), **sidecar)
    quick = (
        "--method",
        "xmcc",
        "--set",
        f"xmcc.frequency={frequency}",
        "inference.permutations=19",
    )
    assert app(dataset.root, tmp_path / "out", "participant", *quick) == 0
    assert ("slice frequency is 12.0 Hz" in (tmp_path / "out/sub-01.html").read_text()) == expected
