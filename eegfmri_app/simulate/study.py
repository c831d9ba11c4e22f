"""A simulated study as a BIDS folder, with preprocessed BOLD and the truth beside it."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import mne
import mne_bids
import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app import __version__
from eegfmri_app.core import seeds
from eegfmri_app.core.text import read_json
from eegfmri_app.derivatives.atomic import write_json, write_text, writing
from eegfmri_app.derivatives.tsv import to_tsv
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.errors import OutputError
from eegfmri_app.simulate import brain, paradigms, raw_bold, rough, scalp
from eegfmri_app.simulate.gradient import simulate_gradient
from eegfmri_app.simulate.head import Head
from eegfmri_app.simulate.pulse import simulate_pulse

VOLUME_MARKER = "Response/R128"
_SFREQ = 1000.0
_SLICES_PER_SECOND = 16
_DUMMY_SCANS = 2  # without markers, as on many scanners
_ECG_POSITION = (0.0, -0.12, -0.15)
_TRUTH = Path("derivatives", "truth")
_PREPROCESSED = Path("derivatives", "fmriprep")


@dataclass(frozen=True)
class Study:
    participants: int = 6
    tasks: tuple[str, ...] = ("ssvep",)
    sessions: int = 1
    runs: int = 1
    volumes: int = 200
    tr: float = 2.0
    voxel_size: int = 5
    frequency: float = 10.0
    coupling: float = 1.0  # at 0 both modalities still follow the task
    corrected: tuple[str, ...] = ()  # tasks whose EEG has no scanner artifact and no clock drift
    seed: int = 0
    corrected_rate: float = _SFREQ  # Hz
    corrected_subjects: tuple[str, ...] = ()  # whose EEG is so in every task
    rough: bool = False  # raw EEG also has drifting harmonics, lines, large waves and faults


@dataclass(frozen=True, eq=False)
class SimulatedRun:
    eeg: np.ndarray  # (channels, samples) in volts, without scanner artifacts
    recorded: np.ndarray  # with them, and with the ECG as a last channel
    beats: np.ndarray
    sfreq: float
    volume_onsets: np.ndarray  # on the EEG's clock, as are the events
    activity: paradigms.Activity
    bold: np.ndarray  # (x, y, z, volumes)
    confounds: pd.DataFrame


def traits(study: Study, subject: str) -> tuple[brain.Hrf, float]:
    """A participant's HRF and alpha frequency."""
    rng = seeds.generator(study.seed, subject)
    return brain.Hrf.draw(rng), round(rng.uniform(9, 11), 2)


def simulate_run(study: Study, subject: str, task: str, name: str) -> SimulatedRun:
    rng = seeds.generator(study.seed, subject, name)
    hrf, alpha = traits(study, subject)
    is_raw = task not in study.corrected and subject not in study.corrected_subjects
    sfreq = _SFREQ if is_raw else study.corrected_rate
    clock_ppm = rng.uniform(-100, 100) * is_raw
    period = study.tr * (1 + clock_ppm * 1e-6)
    onsets = rng.uniform(4, 8) + period * (_DUMMY_SCANS + np.arange(study.volumes))
    scan = (onsets[0], onsets[-1] + study.tr)
    times = np.arange(round((scan[1] + 5) * sfreq)) / sfreq
    activity = paradigms.PARADIGMS[task](
        rng, paradigms.Setting(times, scan, study.coupling, study.frequency, alpha)
    )
    eeg = scalp.scalp_eeg(rng, activity.dipoles, len(times), sfreq, alpha)
    responses = {
        region: hrf.respond(drive, sfreq, onsets + study.tr / 2)
        for region, drive in activity.drives.items()
    }
    motion = brain.head_motion(rng, study.volumes)
    head = brain.anatomy(study.voxel_size)
    bold, confounds = brain.simulate_bold(rng, head, responses, motion, study.tr)
    positions, duration = template_positions(scalp.CHANNELS), len(times) / sfreq
    pulse = simulate_pulse(positions, sfreq, duration, rng, heart_rate=rng.uniform(55, 80))
    is_rough, room = is_raw and study.rough, seeds.generator(study.seed, subject, name, "rough")
    if is_rough:
        with_reference = template_positions([*scalp.CHANNELS, scalp.REFERENCE])
        eeg = eeg + rough.large_waves(with_reference, sfreq, len(times), room)
    recorded = np.vstack([eeg + pulse.eeg * is_raw, pulse.ecg])
    if is_raw:
        jerks = np.flatnonzero(confounds["framewise_displacement"] > 0.5)
        moments = list(onsets[jerks] + study.tr * rng.random(len(jerks)))
        recorded += simulate_gradient(
            np.vstack([positions, _ECG_POSITION]),
            sfreq,
            duration,
            onsets[0] - _DUMMY_SCANS * period,
            study.tr,
            round(_SLICES_PER_SECOND * study.tr),
            rng,
            n_volumes=_DUMMY_SCANS + study.volumes,
            clock_ppm=clock_ppm,
            movements=moments,
            harmonic_drift=rough.HARMONIC_DRIFT if is_rough else 0,
        ).read()
        if is_rough:
            rough.add_faults(recorded[:-1], positions, sfreq, moments, room)
    return SimulatedRun(eeg, recorded, pulse.beats, sfreq, onsets, activity, bold, confounds)


def _write_eeg(path: mne_bids.BIDSPath, run: SimulatedRun) -> None:
    info = mne.create_info([*scalp.CHANNELS, "ECG"], run.sfreq, ["eeg"] * len(run.eeg) + ["ecg"])
    info["line_freq"] = 50
    raw = mne.io.RawArray(run.recorded, info, verbose="error")
    marks = mne.Annotations(run.volume_onsets, 0, VOLUME_MARKER)
    marks.append(
        run.activity.events["onset"],
        run.activity.events["duration"],
        run.activity.events["trial_type"],
    )
    raw.set_annotations(marks)
    codes = {VOLUME_MARKER: 128} | {
        name: code for code, name in enumerate(run.activity.events["trial_type"].unique(), start=1)
    }
    mne_bids.write_raw_bids(
        raw, path, event_id=codes, format="BrainVision", allow_preload=True, verbose="error"
    )
    sidecar = path.copy().update(suffix="eeg", extension=".json")
    mne_bids.update_sidecar_json(sidecar, {"EEGReference": scalp.REFERENCE}, verbose="error")


def _write_image(path: Path, data: np.ndarray, affine: np.ndarray, tr: float, space: str) -> None:
    image = nib.Nifti1Image(data, affine)
    image.header.set_zooms((*image.header.get_zooms()[:3], tr)[: data.ndim])
    image.header.set_xyzt_units("mm", "sec")
    image.set_qform(affine, code=space)
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)


def _write_bold(
    path: mne_bids.BIDSPath, run: SimulatedRun, study: Study, head: Head | None
) -> None:
    grid = brain.anatomy(study.voxel_size).grid
    stem = path.copy().update(suffix=None, extension=None).basename
    func = path.directory.parent.relative_to(path.root) / "func"
    raw, preprocessed = path.root / func, path.root / _PREPROCESSED / func
    in_space = f"{stem}_space-{grid.space}"
    raw.mkdir(parents=True, exist_ok=True)
    sidecar: dict[str, Any] = {"TaskName": path.task, "RepetitionTime": study.tr}
    write_json(
        preprocessed / f"{in_space}_desc-preproc_bold.json",
        sidecar | {"SkullStripped": True, "StartTime": study.tr / 2},
    )
    if run.activity.is_task:
        events, period = run.activity.events, np.diff(run.volume_onsets)[0]
        onsets = (events["onset"] - run.volume_onsets[0]) * study.tr / period
        write_text(raw / f"{stem}_events.tsv", to_tsv(events.assign(onset=onsets.round(4))))
    write_text(preprocessed / f"{stem}_desc-confounds_timeseries.tsv", to_tsv(run.confounds))
    in_template = preprocessed / f"{in_space}_desc-preproc_bold.nii.gz"
    _write_image(in_template, run.bold, grid.affine, study.tr, "mni")
    if head:
        rng = seeds.generator(study.seed, stem, "raw")
        slices = round(_SLICES_PER_SECOND * study.tr)
        scan = raw_bold.scan(rng, head, grid, run.bold, run.confounds, slices)
        _write_image(raw / f"{stem}_bold.nii.gz", scan.series, scan.affine, study.tr, "scanner")
        sidecar["SliceTiming"] = list((study.tr * scan.slice_times).round(4))
    else:
        shutil.copyfile(in_template, raw / f"{stem}_bold.nii.gz")
    write_json(raw / f"{stem}_bold.json", sidecar)
    mask = grid.image(np.ones(grid.n_voxels, dtype=np.uint8))
    mask.to_filename(preprocessed / f"{in_space}_desc-brain_mask.nii.gz")


def _describe(
    root: Path, study: Study, participants: dict[str, Any], regions: Sequence[paradigms.Region]
) -> None:
    made_by = {"BIDSVersion": "1.10.0", "GeneratedBy": [{"Name": "eegfmri-app simulate"}]}
    for folder, name, kind in (
        (root, "Simulated EEG-fMRI study", "raw"),
        (root / _PREPROCESSED, "Simulated BOLD in fMRIPrep's layout", "derivative"),
        (root / _TRUTH, "What was planted", "derivative"),
    ):
        write_json(
            folder / "dataset_description.json", {"Name": name, "DatasetType": kind} | made_by
        )
    write_text(root / _PREPROCESSED / ".bidsignore", "*_timeseries.tsv\n")  # as fMRIPrep does
    write_text(root / "README", f"Simulated data. What was planted is in {_TRUTH.as_posix()}.\n")
    head = brain.anatomy(study.voxel_size)
    for region in regions:
        image = head.grid.image(head.inside(region).astype(np.uint8))
        image.to_filename(root / _TRUTH / f"space-{head.grid.space}_desc-{region.name}_mask.nii.gz")
    truth = {
        "version": __version__,
        "study": asdict(study),
        "regions": [asdict(region) for region in regions],
        "participants": participants,
    }
    write_json(root / _TRUTH / "truth.json", truth)


def _write_participant(
    root: Path, study: Study, subject: str
) -> tuple[dict[str, Any], list[paradigms.Region]]:
    """The participant's truth, and the regions that were planted."""
    hrf, alpha = traits(study, subject)
    sessions = [str(n + 1) for n in range(study.sessions)] if study.sessions > 1 else [None]
    starts, periods, head = {}, {}, None
    if set(study.tasks) - set(study.corrected):
        rng = seeds.generator(study.seed, subject, "head")
        head = Head.draw(rng)
        t1 = raw_bold.t1_weighted(rng, head)
        levels = [f"sub-{subject}", *["ses-1"] * (study.sessions > 1)]
        name = root.joinpath(*levels, "anat", "_".join([*levels, "T1w.nii.gz"]))
        _write_image(name, t1.data, t1.affine, 0, "scanner")
    regions: dict[paradigms.Region, None] = {}
    for session, task, number in product(sessions, study.tasks, range(1, study.runs + 1)):
        path = mne_bids.BIDSPath(subject, session, task, run=str(number), datatype="eeg", root=root)
        run = simulate_run(study, subject, task, path.basename)
        starts[path.basename] = run.volume_onsets[0]
        periods[path.basename] = np.diff(run.volume_onsets).mean()
        regions |= dict.fromkeys(run.activity.drives)
        _write_eeg(path, run)
        _write_bold(path, run, study, head)
    timing = {"first_volume_onsets": starts, "volume_periods": periods}
    return {"hrf": asdict(hrf), "alpha_hz": alpha} | timing, list(regions)


def _write_apart(root: Path, study: Study, subject: str) -> Any:
    """In a folder of its own, as mne-bids rewrites the files that participants share."""
    return _write_participant(root / f".{subject}", study, subject)


def _merge(own: Path, root: Path) -> None:
    for path in sorted(each for each in own.rglob("*") if each.is_file()):
        target = root / path.relative_to(own)
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.name == "participants.tsv" and target.exists():
            rows = path.read_bytes().splitlines(keepends=True)[1:]
            target.write_bytes(b"".join([target.read_bytes(), *rows]))
        elif path.suffix != ".lock":  # mne-bids leaves them
            path.replace(target)
    shutil.rmtree(own)


def _holds(folder: Path, study: Study) -> bool:
    path = folder / _TRUTH / "truth.json"
    truth = read_json(path) if path.is_file() else {}
    return (truth.get("version"), truth.get("study")) == (
        __version__,
        json.loads(json.dumps(asdict(study))),
    )


def write_study(folder: Path, study: Study, mapper: Callable[..., Iterable[Any]] = map) -> None:
    """Write into a new or empty folder. One that already holds this very study is left alone.

    `mapper` is `map`, or one that works side by side.
    """
    with writing(folder):
        if _holds(folder, study):
            return
        folder.mkdir(parents=True, exist_ok=True)
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise OutputError("this folder is not empty.", "Remove it or choose another.", folder)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as staging:
            root, width = Path(staging), max(2, len(str(study.participants)))
            subjects = [f"{number + 1:0{width}d}" for number in range(study.participants)]
            written = list(mapper(partial(_write_apart, root, study), subjects))
            participants = {}
            for subject, (truth, _) in zip(subjects, written, strict=True):
                participants[f"sub-{subject}"] = truth
                _merge(root / f".{subject}", root)
            _describe(root, study, participants, regions=written[0][1])
            # The truth marks the study as whole, so it moves last.
            for path in sorted(root.iterdir(), key=lambda path: path.name == "derivatives"):
                path.replace(folder / path.name)
