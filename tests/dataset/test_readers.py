"""What each format may hold, and how each may be broken."""

import h5py
import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from eegfmri_app.core import touched
from eegfmri_app.dataset.events import bad_spans
from eegfmri_app.dataset.readers import brainvision, stored
from eegfmri_app.errors import DataError, MissingInputError
from tests import builders
from tests.dataset.formats import FORMATS, save
from tests.dataset.opening import (
    NAMES,
    RATE,
    all_files,
    base,
    beside,
    edit,
    marks,
    opened,
    pieces,
    samples,
    saved,
    volts,
)

VOLUMES = [(float(time), "Response/R128") for time in range(1, 20)]


def holds(eeg, data):
    np.testing.assert_allclose(samples(eeg), data, atol=3e-9)


def put(path, at, text):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(text.encode().ljust(8))


def cut(path, n_bytes):
    path.write_bytes(path.read_bytes()[:-n_bytes])


def change_set(path, **fields):
    content = {key: value for key, value in loadmat(path).items() if not key.startswith("__")}
    savemat(path, content | fields, appendmat=False)


def events(rows, *fields):
    return np.array(rows, [(name, "O") for name in fields])


@pytest.mark.parametrize("format", FORMATS)
def test_a_plain_file_reads_as_in_mne_and_its_files_are_noted(tmp_path, format):
    path = saved(tmp_path, format, VOLUMES)
    with touched.watching() as seen:
        eeg = opened(tmp_path)
    raw = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(samples(eeg), raw.get_data(), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(eeg.markers["onset"], raw.annotations.onset - raw.first_time)
    assert set(path.parent.iterdir()) <= set(seen.read) and not eeg.warnings


@pytest.mark.parametrize("format", ["brainvision", "eeglab"])
def test_runs_that_swapped_names_keep_their_own_samples_and_markers(tmp_path, format):
    for run in (1, 2):
        saved(
            tmp_path,
            format,
            [(run, "Stimulus/b")],
            data=volts(seed=run),
            stem=f"task-a_run-{run + 2}",
        )
    for path in list(base(tmp_path).parent.iterdir()):
        path.rename(str(path).replace("run-3", "run-2").replace("run-4", "run-1"))
    eeg = opened(tmp_path)
    holds(eeg, volts(seed=2))
    assert not eeg.warnings  # the old names are gone
    for path in list(base(tmp_path).parent.iterdir()):
        path.rename(str(path).replace("run-1", "run-3").replace("run-2", "run-4"))
    eeg = opened(tmp_path)
    holds(eeg, volts(seed=2))
    assert marks(eeg) == [(2, "Stimulus/b")] and "names sub-01_task-a_run-4_eeg" in eeg.warnings[0]
    next(tmp_path.rglob("*run-3_eeg.[ef]*")).unlink()
    with pytest.raises(MissingInputError, match="belongs to sub-01_task-a_run-4_eeg"):
        opened(tmp_path)


@pytest.mark.parametrize(
    ("page", "encoding", "text"),
    [
        ("ANSI", "cp1252", "5 € für ß“"),
        ("ANSI", "utf-8", "geöffnet"),
        ("UTF-8", "cp1252", "geöffnet"),
        ("windows-1251", "cp1251", "глаза"),
        ("Shift_JIS", "shift_jis", "開眼"),
    ],
)
def test_brainvision_is_read_in_its_code_page(tmp_path, page, encoding, text):
    path = saved(tmp_path, "brainvision", [(1, f"Comment/{text}")]).with_suffix(".vmrk")
    path.write_bytes(path.read_bytes().decode().replace("UTF-8", page).encode(encoding))
    assert marks(opened(tmp_path)) == [(1, f"Comment/{text}")]


@pytest.mark.parametrize(
    ("entries", "dtype", "padding"),
    [
        ("INT_16\nUseBigEndianOrder=YES", ">i2", 0),
        ("UINT_16", "<u2", 0),
        ("INT_32\nDataOffset=24\nTrailerSize=24", "<i4", 24),
    ],
)
def test_every_binary_format_of_brainvision(tmp_path, entries, dtype, padding):
    path, steps = saved(tmp_path, "brainvision"), np.rint(volts() / 0.5e-6) + 500
    edit(path, "IEEE_FLOAT_32", entries)
    content = bytes(padding) + steps.T.astype(dtype).tobytes() + bytes(padding)
    path.with_suffix(".eeg").write_bytes(content)
    holds(opened(tmp_path), steps * 0.5e-6)


@pytest.mark.parametrize("orientation", ["multiplexed", "vectorized"])
def test_brainvision_as_text_with_labels_and_decimal_commas(tmp_path, orientation):
    path = saved(tmp_path, "brainvision", orientation=orientation)
    edit(path, "=BINARY", "=ASCII")
    edit(path, "[Binary Infos]", "[ASCII Infos]\nDecimalSymbol=,\nSkipLines=1\nSkipColumns=1")
    rows = volts() / 0.5e-6 if orientation == "vectorized" else volts().T / 0.5e-6
    lines = ["title", *("label\t" + "\t".join(f"{x:.4f}" for x in row) for row in rows)]
    path.with_suffix(".eeg").write_text("\n".join(lines).replace(".", ","))
    holds(opened(tmp_path), volts())


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("n_bytes", [4, 24, 2400, 48000])
def test_a_vectorised_file_that_was_cut_short_is_refused(tmp_path, n_bytes, is_stated):
    data = volts() + volts(seed=1)[0]
    path = saved(tmp_path, "brainvision", VOLUMES, data=data, orientation="vectorized")
    if not is_stated:
        edit(path, "DataPoints=4000", "")
        eeg = opened(tmp_path)
        holds(eeg, data)
        assert "add DataPoints=4000" in eeg.warnings[0]
    cut(path.with_suffix(".eeg"), n_bytes)
    with pytest.raises(DataError, match="truncated"):
        opened(tmp_path)


@pytest.mark.parametrize("format", FORMATS)
def test_a_truncated_file_is_refused(tmp_path, format):
    path = saved(tmp_path, format)
    data = path.with_suffix({"brainvision": ".eeg", "eeglab": ".fdt"}.get(format, path.suffix))
    cut(data, 2400)
    with pytest.raises(DataError, match=f"{path.name}: this recording is truncated"):
        opened(tmp_path)


def test_a_stray_marker_is_dropped_but_volumes_past_the_end_are_refused(tmp_path):
    strays = "Mk90=Stimulus,S 99,99000,1,0\nMk91=Stimulus,S 98,0,1,0\nMk92=Bad Interval,,-199,600,0"
    path = saved(tmp_path, "brainvision", VOLUMES)
    edit(path, "DataPoints=4000", "")
    edit(path.with_suffix(".vmrk"), "[Marker Infos]", f"[Marker Infos]\n{strays}")
    eeg = opened(tmp_path)
    assert marks(eeg) == [(0, "Bad Interval/"), *VOLUMES]
    assert bad_spans(eeg.markers).tolist() == [[0, 2]]
    assert "2 markers outside" in eeg.warnings[0] and "'Stimulus/S 99' at 495.0" in eeg.warnings[0]
    cut(path.with_suffix(".eeg"), 48000)
    with pytest.raises(DataError, match="it ends at 10 s, its markers at 19 s"):
        opened(tmp_path)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ("SegmentationType=MARKERBASED\nSegmentDataPoints=400", "10 epochs, but continuous"),
        ("Averaged=YES", "an average, but continuous"),
        ("DataType=FREQUENCYDOMAIN", "FREQUENCYDOMAIN, but continuous"),
        ("SegmentationType=MARKERBASED\nSegmentDataPoints=4000", None),
    ],
)
def test_segmented_brainvision_is_refused_unless_it_is_one_segment(tmp_path, entries, words):
    edit(saved(tmp_path, "brainvision"), "[Binary Infos]", f"{entries}\n[Binary Infos]")
    if words is None:
        return holds(opened(tmp_path), volts())
    with pytest.raises(DataError, match=words):
        opened(tmp_path)


def test_epochs_are_refused_as_such(tmp_path):
    path = saved(tmp_path, "eeglab", separate=False)
    sidecar = builders.write(path.with_suffix(".json"), {"RecordingType": "epoched"})
    with pytest.raises(DataError, match="set RecordingType to continuous"):
        opened(tmp_path)
    builders.write(sidecar, {"RecordingType": "continuous"})
    holds(opened(tmp_path), volts())
    change_set(path, trials=4, pnts=1000, data=np.ones((6, 1000, 4)))
    with pytest.raises(DataError, match="4 epochs, but continuous"):
        opened(tmp_path)
    path.unlink()
    epochs = mne.EpochsArray(np.ones((4, 6, 9)), mne.create_info(NAMES, RATE, "eeg"), verbose=False)
    epochs.save(path.with_suffix(".fif"), verbose="error")
    with pytest.raises(DataError, match=r"epochs.*but continuous"):
        opened(tmp_path)


def test_brainvision_positions_are_those_that_mne_reads(tmp_path):
    path = saved(tmp_path, "brainvision", names=[*NAMES[:4], "Oz", "Belt"])
    places = ["1,-60,-51", "1,60,51", "1,-45,0", "88,45,0", "0,0,0", "0,0,0"]
    lines = [f"Ch{n}={place}" for n, place in enumerate(places, 1)]
    edit(path, "[Binary Infos]", "\n".join(["[Coordinates]", *lines, "[Binary Infos]"]))
    expected = [each["loc"][:3] for each in mne.io.read_raw(path, verbose="error").info["chs"][:4]]
    np.testing.assert_allclose(brainvision.read(path).positions[:4] / 1000, expected, atol=1e-9)
    assert opened(tmp_path).channels.types[4:] == ("eeg", "misc")


@pytest.mark.parametrize("format", ["edf", "bdf"])
@pytest.mark.parametrize("rate", [1, 30, 128, 199, 500])
def test_channels_and_triggers_at_other_rates_are_intact_in_any_chunks(tmp_path, format, rate):
    def wave(sfreq):
        return 1e-3 * np.sin(2 * np.pi * 0.2 * min(rate, RATE) * np.arange(60 * sfreq) / sfreq)

    codes, pulses = np.zeros(60 * rate), np.arange(2, 59, 3) * rate + rate // 3
    codes[pulses] = 128
    slow = [("ECG", wave(rate), rate), ("Status", codes, rate)]
    saved(tmp_path, format, data=volts(60), slow=slow)
    eeg = opened(tmp_path)
    whole, sfreq = samples(eeg), round(eeg.signal.sfreq)
    assert sfreq == max(rate, RATE)
    middle = slice(20 * sfreq, 40 * sfreq)
    np.testing.assert_allclose(whole[6, middle], wave(sfreq)[middle], atol=5e-7)
    np.testing.assert_allclose(whole[:6, ::sfreq], volts(60)[:, ::RATE], atol=2e-8)
    assert marks(eeg) == [(round(pulse / rate, 4), "128") for pulse in pulses]
    assert set(whole[7]) == {0, 128}
    for start, length in ((0, 1), (777, 13), (4999, 1203), (60 * sfreq - 3, 3)):
        chunk = eeg.signal.only(np.array([6, 0, 7])).read(start, start + length)
        np.testing.assert_allclose(chunk, whole[[6, 0, 7], start : start + length], atol=1e-10)


def test_a_trigger_faster_than_the_eeg_loses_no_pulse(tmp_path):
    codes = np.zeros(20 * 1000)
    codes[[1003, 3001]] = 5, 7
    saved(tmp_path, "edf", slow=[("Trigger", codes, 1000)])
    eeg = opened(tmp_path)
    assert eeg.signal.sfreq == RATE and marks(eeg) == [(1.003, "5"), (3.001, "7")]


@pytest.mark.parametrize(("stated", "n_warnings"), [("-1", 0), ("0", 0), ("12", 1)])
def test_an_edf_that_was_left_open_is_read_to_its_last_whole_record(tmp_path, stated, n_warnings):
    path = saved(tmp_path, "edf")
    put(path, 236, stated), put(path, 168, "99.99.99"), cut(path, 100)
    eeg = opened(tmp_path)
    holds(eeg, volts()[:, : 19 * RATE])
    assert len(eeg.warnings) == n_warnings


def test_edf_channels_with_no_range_one_name_or_another_unit(tmp_path):
    path = saved(tmp_path, "edf", names=["F3", "F3", "C3", "C4", "O1", "Sat"])
    put(path, 256 + 7 * 96 + 5 * 8, "%")
    put(path, 256 + 7 * 104 + 2 * 8, "0"), put(path, 256 + 7 * 112 + 2 * 8, "0")
    eeg = opened(tmp_path, channel_names={"F3-0": "F3", "F3-1": "F4"})
    assert eeg.channels.names[:2] == ("F3", "F4") and eeg.channels.types[5] == "misc"
    assert np.flatnonzero(eeg.channels.bad).tolist() == [2]
    assert "no range for C3" in eeg.warnings[0] and "several channels named F3" in eeg.warnings[1]


def test_an_export_by_mne_loses_its_padding_and_its_channel_suffixes(tmp_path):
    raw = mne.io.RawArray(volts(19.5), mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([2], [1], ["blink"], ch_names=[["F3", "F4"]]))
    base(tmp_path).parent.mkdir(parents=True)
    raw.export(base(tmp_path).with_suffix(".edf"), verbose="error")
    eeg = opened(tmp_path)
    assert marks(eeg) == [(2, "blink")] and pieces(eeg) == [(0, 19.5, 0)]


def test_a_note_at_the_very_end_of_an_edf_is_no_fault(tmp_path):
    edit(saved(tmp_path, "edf", [(19, "Recording ends")]), "+19.0000000\x14R", "+20.0000000\x14R")
    eeg = opened(tmp_path)
    assert marks(eeg) == [(20, "Recording ends")] and not eeg.warnings


def test_edf_annotations_in_a_gap_are_dropped_and_named(tmp_path):
    markers = [(4.5, "lost"), (4.75, 4, "BAD_x"), (9, "kept")]
    path = saved(tmp_path, "edf", markers, [(5, 8)], first_record=0.25)
    edit(path, "+4.7500000", "+6.7500000"), edit(path, "+5.0000000", "+7.2500000")
    eeg = opened(tmp_path)
    assert marks(eeg) == [(5, "BAD_x"), (6, "kept")] and "1 marker in a gap" in eeg.warnings[0]
    assert bad_spans(eeg.markers).tolist() == [[5, 8]]


def test_markers_imported_from_analyzer_get_the_names_of_a_vmrk(tmp_path):
    rows = [("boundary", "New Segment", 1, 1), ("R128", "Response", 201, 1)]
    rows += [("R", "Pulse Artifact", 301, []), ("Userdefined", "Bad Interval", 401, 600)]
    rows += [("empty", "Time 0", 601, 1), ("own", [], 801, 0), ("S  1", "Stimulus", np.nan, 0)]
    path = saved(tmp_path, "eeglab", separate=False)
    change_set(path, event=events(rows, "type", "code", "latency", "duration"))
    eeg = opened(tmp_path)
    names = ["Response/R128", "Pulse Artifact/R", "Bad Interval/Userdefined", "Time 0/", "own"]
    assert marks(eeg) == list(zip([1, 1.5, 2, 3, 4], names, strict=True))
    assert bad_spans(eeg.markers).tolist() == [[2, 5]] and pieces(eeg) == [(0, 20, 0)]
    assert "1 event without a latency" in eeg.warnings[0]
    change_set(path, event=events([("go", "left", 201)], "type", "code", "latency"))
    assert marks(opened(tmp_path)) == [(1, "go")]


@pytest.mark.parametrize(
    ("duration", "gap"), [(400.0, 2), (np.nan, None), ([], None), (-5, None), (1e15, None)]
)
def test_numeric_boundaries_and_those_at_the_ends(tmp_path, duration, gap):
    rows = [(-99, 0.5, 50), (7.0, 201, 0), (-99, 1000.5, duration), (-99, 4000.5, 50)]
    path = saved(tmp_path, "eeglab", separate=False)
    change_set(path, event=events(rows, "type", "latency", "duration"))
    eeg = opened(tmp_path)
    assert pieces(eeg) == [(0, 5, 0), (5, 20, gap)] and marks(eeg) == [(1, "7")]


@pytest.mark.parametrize("n_markers", [1, 3])
def test_a_matlab_7_3_structure(tmp_path, n_markers):
    path = base(tmp_path).with_suffix(".set")
    path.parent.mkdir(parents=True)
    builders.write_eeglab(path, volts(), VOLUMES[:n_markers], RATE, NAMES, hdf5=True)
    with h5py.File(path, "r+") as file:
        names = [name for name in file if name != "#refs#"]
        file.create_group("EEG").attrs["MATLAB_class"] = np.bytes_("struct")
        for name in names:
            file.move(name, f"EEG/{name}")
    eeg = opened(tmp_path)
    holds(eeg, volts())
    assert marks(eeg) == [(time, "R128") for time, _ in VOLUMES[:n_markers]]


@pytest.mark.parametrize("date", ["", "2020030123", "20201301235938000000", "20200301235931000000"])
def test_a_segment_with_a_senseless_date_has_a_gap_of_unknown_length(tmp_path, date):
    path = saved(tmp_path, "brainvision", gaps=[(5, 8)])
    edit(path.with_suffix(".vmrk"), "20200301235938000000", date)
    assert pieces(opened(tmp_path)) == [(0, 5, 0), (5, 17, None)]


@pytest.mark.parametrize("format", ["edf", "brainvision", "fif", "table"])
@pytest.mark.parametrize("name", ["boundary", "Comment/BAD boundary", "Comment/New Segment/"])
def test_breaks_that_survive_as_markers_or_in_the_table(tmp_path, format, name):
    rows = [(0, 0, name), (5, 0, name), (9, 2, "BAD_ACQ_SKIP"), (12, 0, "A/boundary_cue")]
    if format == "table":
        saved(tmp_path, "edf", rows[-1:]), beside(tmp_path, "events", rows)
    else:
        saved(tmp_path, format, rows)
    eeg = opened(tmp_path)
    assert pieces(eeg) == [(0, 5, 0), (5, 9, None), (11, 20, 2)]
    assert marks(eeg) == [(12, "A/boundary_cue")]
    assert len(eeg.warnings) == (format == "table")


def test_trials_named_boundary_cut_nothing(tmp_path):
    rows = [(time, 1, "boundary") for time in (2, 6, 10)]
    saved(tmp_path, "edf", rows), beside(tmp_path, "events", rows)
    eeg = opened(tmp_path)
    assert pieces(eeg) == [(0, 20, 0)] and marks(eeg) == [(t, name) for t, _, name in rows]


def test_markers_on_filler_are_dropped_and_named(tmp_path):
    rows = [(4.995, 0, "a"), (5, 3, "BAD_ACQ_SKIP"), (5, 0, "b"), (7, 2, "BAD_x"), (8, 0, "c")]
    saved(tmp_path, "edf", rows)
    eeg = opened(tmp_path)
    assert marks(eeg) == [(4.995, "a"), (8, "c"), (8, "BAD_x")]
    assert "1 marker in a gap" in eeg.warnings[0]


def test_a_table_that_repeats_the_files_break_adds_none(tmp_path):
    saved(tmp_path, "eeglab", gaps=[(5, 8)]), beside(tmp_path, "events", [(4.99, 3, "boundary")])
    eeg = opened(tmp_path)
    assert pieces(eeg) == [(0, 5, 0), (5, 17, 3)] and not eeg.warnings


@pytest.mark.parametrize("naming", ["bids", "neuromag"])
@pytest.mark.parametrize("date", [None, 1e9])
def test_a_split_fif_with_its_own_bad_channels_and_projections(tmp_path, naming, date):
    data = volts(60, 1000)
    info = mne.create_info(NAMES, 1000, "eeg")
    raw = mne.io.RawArray(data, info, first_samp=12345, verbose="error").set_meas_date(date)
    raw.set_annotations(mne.Annotations([3, 50], [0, 2], ["go", "BAD_ACQ_SKIP"]))
    raw.info["bads"] = ["C3"]
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, verbose="error"), verbose="error")
    base(tmp_path).parent.mkdir(parents=True)
    path = base(tmp_path).with_suffix(".fif")
    parts = raw.save(path, split_size="1.6MB", split_naming=naming, verbose="error")
    beside(tmp_path, "channels", [(name, "n/a") for name in NAMES], ("name", "status"))
    assert len(parts) > 1 and len(all_files(tmp_path)) == 1
    eeg = opened(tmp_path)
    np.testing.assert_allclose(samples(eeg)[:, :50000], data[:, :50000], atol=1e-10)
    assert marks(eeg) == [(3, "go")] and pieces(eeg) == [(0, 50, 0), (52, 60, 2)]
    assert np.flatnonzero(eeg.channels.bad).tolist() == [2] and "apply_proj" in eeg.warnings[0]
    parts[-1].unlink()
    with pytest.raises(MissingInputError, match=f"continues in {parts[-1].name}"):
        opened(tmp_path)


@pytest.mark.parametrize("format", ["brainvision", "eeglab", "fif"])
def test_nan_makes_a_channel_bad_or_a_stretch_a_gap(tmp_path, monkeypatch, format):
    monkeypatch.setattr("eegfmri_app.dataset.readers.matrix._BLOCK_VALUES", 6 * 500)
    data = volts()
    data[3], data[4, 2000:], data[:, :100], data[:, 1000:1500] = np.nan, np.nan, np.nan, np.nan
    data[0, 2500:2510], data[:, 3000] = np.inf, np.nan
    saved(tmp_path, format, data=data)
    eeg = opened(tmp_path)
    assert np.flatnonzero(eeg.channels.bad).tolist() == [3, 4]
    assert pieces(eeg) == [(0.5, 5, 0), (7.5, 12.5, 2.5), (12.55, 20, 0.05)]
    np.testing.assert_allclose(bad_spans(eeg.markers), [[15, 15.005]])
    read, sound = samples(eeg), np.isfinite(data)
    np.testing.assert_allclose(read[sound], data[sound], atol=1e-10)
    line = np.linspace(data[0, 2499], data[0, 2510], 12)
    np.testing.assert_allclose(eeg.signal.read(2503, 2506)[0], line[4:7], atol=1e-10)
    assert np.isfinite(read).all() and "C4 and O1" in eeg.warnings[0]


@pytest.mark.parametrize(
    ("format", "factor", "unit"),
    [
        *((format, 1e3, "nV") for format in FORMATS[:-1]),
        ("edf", 1e-3, "mV"),
        ("eeglab", 1e-6, "V"),
        ("fif", 1e6, "uV"),
    ],
)
def test_an_implausible_size_is_named_and_its_advice_works(tmp_path, format, factor, unit):
    saved(tmp_path, format, data=volts() * factor)
    (warning,) = opened(tmp_path).warnings
    assert "implausible size" in warning and f"set eeg.unit to {unit}." in warning
    eeg = opened(tmp_path, unit=unit)
    holds(eeg, volts())
    assert not eeg.warnings


def test_offsets_drift_and_gradient_artifact_are_plausible(tmp_path):
    times = np.arange(20 * RATE) / RATE
    gradient = 0.015 * (np.sin(2 * np.pi * 14 * times) + np.sin(2 * np.pi * 42 * times))
    saved(tmp_path, "bdf", data=volts() + 0.2 + 0.002 * times + gradient)
    assert not opened(tmp_path).warnings


@pytest.mark.parametrize("unit", ["uV", "mV", "V"])
def test_a_unit_that_nothing_states_is_named_as_a_guess(tmp_path, unit):
    saved(tmp_path, "edf", unit=unit, state_unit=False)
    eeg = opened(tmp_path)
    holds(eeg, volts())
    assert f"{unit} was assumed" in eeg.warnings[0]
    assert not opened(tmp_path, unit=unit).warnings


@pytest.mark.parametrize("format", ["edf", "brainvision", "eeglab"])
def test_a_converters_volts_in_the_table_do_not_rescale_microvolts(tmp_path, format):
    saved(tmp_path, format)
    beside(tmp_path, "channels", [(name, "V") for name in NAMES], ("name", "units"))
    holds(opened(tmp_path), volts())


def test_an_electrode_that_the_table_passes_over_has_the_unit_of_the_others(tmp_path):
    saved(tmp_path, "eeglab", unit="mV")
    beside(tmp_path, "channels", [(name, "mV") for name in NAMES[1:]], ("name", "units"))
    holds(opened(tmp_path), volts())


def test_biosemis_status_word_gives_codes_whatever_its_stated_range(tmp_path):
    word = np.full(20 * RATE, 0x1CFF00 - 2**23, dtype=float)
    word[400:410] += 5
    word[1000:] += 2**16
    path = saved(tmp_path, "bdf", slow=[("Status", word, RATE)])
    put(path, 256 + 8 * 104 + 6 * 8, "-262144"), put(path, 256 + 8 * 112 + 6 * 8, "262143")
    assert marks(opened(tmp_path)) == [(2, "5")]


def test_a_code_held_through_a_skip_is_one_marker(tmp_path):
    codes = np.zeros((1, 20 * RATE))
    codes[0, 800:1800] = 3
    data = np.vstack([volts(), codes])
    saved(tmp_path, "fif", gaps=[(5, 8)], data=data, names=[*NAMES, "STI 014"])
    assert marks(opened(tmp_path)) == [(4, "3")]


@pytest.mark.parametrize("spelling", ["\u03bcV", "Â\u00b5V", "uv", "UV", "microvolts", "?V"])
def test_microvolts_in_any_spelling(tmp_path, spelling):
    edit(saved(tmp_path, "brainvision"), ",uV", f",{spelling}")
    eeg = opened(tmp_path)
    holds(eeg, volts())
    assert set(eeg.channels.types) == {"eeg"} and not eeg.warnings


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("what", list(stored.LIMITS))
def test_what_is_past_a_limit_is_refused_by_name(tmp_path, monkeypatch, format, what):
    path = saved(tmp_path, format, VOLUMES)
    monkeypatch.setitem(stored.LIMITS, what, 5)
    with pytest.raises(DataError, match=rf"{path.stem}\.\w+: it has more {what} than the limit"):
        opened(tmp_path)


def test_a_header_that_claims_too_much_is_refused_before_anything_is_read(tmp_path):
    path = save(base(tmp_path), "brainvision", volts(), RATE, NAMES)
    edit(path, "NumberOfChannels=6", "NumberOfChannels=900000000")
    with pytest.raises(DataError, match="more channels than the limit of 2,048"):
        opened(tmp_path)
