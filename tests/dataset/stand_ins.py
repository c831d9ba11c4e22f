"""The real metadata of public datasets, filled with simulated signals that agree with it."""

import json
import re
import shutil
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.simulate.gradient import simulate_gradient
from eegfmri_app.simulate.pulse import simulate_pulse
from tests import builders

ON_TASKS = (
    "pairing.tasks={CBON: CB, ECON: EC, EOON: EO, GRADON: GRAD, IMAGON: IMAG, IMGRADON: IMGRAD}"
)


@dataclass(frozen=True)
class Layout:
    subject: str
    task: str  # one that a full run analyses
    remedy: str = ""  # what the first message must suggest
    arguments: tuple[str, ...] = ()  # and how it is taken
    rate: int = 5000
    corrected: bool = False
    marked: bool = True  # where events.tsv does not tell


LAYOUTS = {
    "ds002158": Layout(
        "12",
        "main",
        "bold.pattern",
        ("--set", "bold.pattern=derivatives/fmriprep/sub-{subject}/ses-*/func/*_preproc.nii"),
    ),
    "ds002336": Layout("xp101", "motorloc"),
    "ds002338": Layout("xp204", "MIpost", "", ("--derivatives", "ds002338-fmriprep")),
    "ds003768": Layout("01", "rest", "", ("--derivatives", "ds003768-fmriprep")),
    "ds005795": Layout("01", "rest", rate=500, corrected=True),
    "ds006033": Layout("01", "innerspeech", corrected=True, marked=False),
    "ds006040": Layout("001", "EC", "pairing.tasks", ("--set", ON_TASKS)),
    "ds007216": Layout("013", "ExperienceSampling", marked=False),
    "eeg_rest_fmri": Layout("32", "rest", marked=False),
}


def key(path):
    """What the EEG, the raw BOLD and the preprocessed BOLD of one run share."""
    found = dict(re.findall(r"(sub|ses|task|run)-([A-Za-z0-9]+)", path.name))
    return (
        found.get("sub"),
        found.get("ses"),
        re.sub("ON$", "", found.get("task", "")),
        int(found.get("run", -1)),
    )


class Filler:
    def __init__(self, source, target, name, full):
        """With `full`, EEG has its real rate, channels and artifacts; otherwise just enough."""
        self.layout, self.full, self.rng = LAYOUTS[name], full, np.random.default_rng(0)
        self.root, self.absent = target / name, []
        for folder in source.glob(f"{name}*"):
            shutil.copytree(folder, target / folder.name, copy_function=shutil.copyfile)
            for path in [target / folder.name, *(target / folder.name).rglob("*")]:
                path.chmod(0o755)
            rows = (folder / "FILES.txt").read_text().splitlines()
            listed = [target / folder.name / row.split("\t")[0] for row in rows if row[0] != "#"]
            self.absent += [path for path in listed if not path.exists()]
        self.present = [
            path for path in sorted(target.rglob("*.*")) if "rejected" not in path.parts
        ]

    def find(self, run, ending, folder):
        """The run's own file, else its task's at the top."""
        fitting = [path for path in self.present if path.name.endswith(ending)]
        own = [path for path in fitting if key(path) == run and path.parent.name == folder]
        return next(iter(own + [p for p in fitting if key(p) == (None, None, run[2], -1)]), None)

    def sidecar(self, run, suffix, folder):
        path = self.find(run, f"{suffix}.json", folder)
        return json.loads(path.read_text("utf-8-sig")) if path else {}

    def table(self, run, ending, folder):
        path = self.find(run, ending, folder)
        own = path and (folder != "eeg" or path.parent.name == "eeg")
        return pd.read_csv(path, sep="\t").dropna(how="all") if own else None

    def scan(self, run):
        """TR, the marker times that events.tsv lists, and the number of volumes."""
        sidecar, listed = self.sidecar(run, "bold", "func"), self.table(run, "events.tsv", "eeg")
        tr = sidecar.get("RepetitionTime", 2)
        marks = []
        if listed is not None:
            marks = listed[listed["trial_type"].isin(["Scanner", "Tr/T  1"])]["onset"].tolist()
        confounds = self.table(run, "confounds_timeseries.tsv", "func")
        events = self.table(run, "events.tsv", "func")
        if marks:
            return tr, marks, len(marks)
        if "dcmmeta_shape" in sidecar or confounds is not None:
            return tr, [], len(confounds) if confounds is not None else sidecar["dcmmeta_shape"][3]
        return tr, [], 150 if events is None else int(events["onset"].max() / tr) + 10

    def channels(self, run):
        path = self.find(run, "channels.tsv", "eeg")
        if path:
            return [
                re.match(r"\W?(\w+)", row)[1]
                for row in path.read_text("utf-8").splitlines()[1:]
                if row.strip()
            ]
        return [*builders.CHANNELS, "ECG"]

    def write_eeg(self, path):
        run, layout = key(path), self.layout
        tr, listed, n_volumes = self.scan(run)
        start = listed[0] if listed else 12.3
        duration = start + tr * n_volumes + 8
        if listed or not layout.marked:
            duration = self.sidecar(run, "eeg", "eeg").get("RecordingDuration", duration)
        timed_by_artifact = not (listed or layout.marked or layout.corrected)
        if timed_by_artifact:
            duration = max(duration, start + tr * n_volumes + 8)
        rate = layout.rate if self.full else 500 if timed_by_artifact else 50
        names = self.channels(run)
        if timed_by_artifact and not self.full:
            names = names[:8]
        data = 1e-5 * self.rng.standard_normal((len(names), round(duration * rate)), dtype="f")
        if timed_by_artifact or (self.full and not layout.corrected):
            positions = np.nan_to_num(template_positions(names), nan=0.05)
            data += simulate_gradient(
                positions, rate, duration, start, tr, 30, self.rng, n_volumes=n_volumes, clock_ppm=0
            ).read()
            if self.full:
                pulse = simulate_pulse(positions, rate, duration, self.rng)
                data += np.where(np.char.equal(names, "ECG")[:, None], pulse.ecg, pulse.eeg)
        markers = (
            builders.volume_markers(start, n_volumes, tr) if layout.marked and not listed else []
        )
        if path.suffix == ".set":
            builders.write_eeglab(path, data, markers, rate, names)
        else:
            builders.write_brainvision(path, data, rate, names, markers)

    def fill(self, only_task=None):
        subject = self.layout.subject
        headers = [p for p in self.present if p.suffix == ".vhdr"]
        recordings_done = 0
        for path in self.absent + headers:
            run = key(path)
            if (
                run[0] != subject
                or (only_task and run[2] != only_task)
                or "sourcedata" in path.parts
            ):
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.name.startswith("._"):
                path.write_bytes(b"\0\5\26\7")
            elif re.search(r"_eeg\.(vhdr|set)$", path.name) and "derivatives" not in path.parts:
                has_scan = any(key(each) == run and "func" in each.parts for each in self.absent)
                if not self.full or (has_scan and not recordings_done):
                    self.write_eeg(path)
                    recordings_done += 1
            elif re.search(r"_(bold|preproc)\.nii(\.gz)?$", path.name):
                tr, _, n_volumes = self.scan(run)
                builders.write_nifti(path, self.rng.normal(1000, 10, (4, 4, 4, n_volumes)), tr)
            elif path.name.endswith("brain_mask.nii.gz"):
                builders.write_nifti(path, np.ones((4, 4, 4)))
            elif path.name.endswith("confounds_timeseries.tsv"):
                motion = self.rng.normal(0, 1e-4, (self.scan(run)[2], 6))
                builders.write_table(path, motion, builders.MOTION)
        return self.root
