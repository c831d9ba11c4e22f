"""Naming the files that a user would expect to be used, and that are not."""

import difflib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset import file_kinds as kinds
from eegfmri_app.dataset.fmriprep_files import NIFTI, is_confounds, with_present_entities
from eegfmri_app.dataset.index import RUN_KEYS, BidsFile, Entities, Index, agree, parse_name
from eegfmri_app.dataset.misnamed_folders import DATATYPES, entries, folder_notes
from eegfmri_app.dataset.preprocessed import BoldFiles, PreprocessedBold
from eegfmri_app.dataset.recordings import EEG_FORMATS, find_recordings
from eegfmri_app.dataset.scans_table import is_scans_table
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.dataset.subjects import names_in

_FOREIGN, _RIVAL = "foreign", "rival"
_OTHER_DATATYPES = set(DATATYPES) - {"eeg", "func"}
# For each file that a header names: the header's extension, and those that the file may have.
_HEADERS = {
    ".eeg": (".vhdr", (".eeg", ".dat")),
    ".dat": (".vhdr", (".eeg", ".dat")),
    ".vmrk": (".vhdr", (".vmrk",)),
    ".fdt": (".set", (".fdt",)),
}
_OF_ITS_RUN = "with no entity that its run lacks, and lie beside the run or in a folder above it"
# In the order in which they are told.
_ADVICE = {
    _FOREIGN: f"EEG is read from {listing(EEG_FORMATS)} files, unpacked; convert it to one.",
    kinds.RECORDING: "A recording must lie in eeg/, begin with its participant's sub- label and "
    "end in _eeg before its extension, in lower case. eeg.pattern can name other files.",
    kinds.SAMPLES: "Samples and markers are read through a .vhdr or .set file of the same name.",
    kinds.IMAGE: "Raw BOLD must lie in func/, begin with its participant's sub- label and end in "
    "_bold.nii or _bold.nii.gz, in lower case. bold.pattern can name preprocessed files.",
    _RIVAL: "Another image has the same entities. Give each its own, as in run-1 and run-2.",
    "events": f"An events table must be named …_events.tsv, {_OF_ITS_RUN}.",
    "channels": f"A channels table must be named …_channels.tsv, {_OF_ITS_RUN}.",
    "electrodes": "Positions are read from the participant's eeg/…_electrodes.tsv.",
    "confounds": "Confounds must lie beside the preprocessed BOLD, with its run's entities, as "
    "…_desc-confounds_timeseries.tsv. bold.confounds_file can name other files.",
    "scans": "Times are read from sub-…_scans.tsv, in the participant's or the session's folder.",
    kinds.SIDECAR: f"A sidecar must end as its file does, as in …_bold.json, {_OF_ITS_RUN}.",
    kinds.PHYSIO: "Physiological recordings are not read. Regressors made from them can be added "
    "to the confounds table and named in bold.confound_columns.",
}
_WELL_FORMED = re.compile(
    r"([a-z]+-[A-Za-z0-9+]+_)*((events|channels|electrodes)\.(tsv|json)|(eeg|bold|scans)\.json)"
)


class _Survey:
    """What one participant has, whether or not it is selected, and which files serve it."""

    def __init__(
        self,
        index: Index,
        bold: PreprocessedBold,
        analysed: Sequence[BoldFiles],
        settings: CommonSettings,
    ) -> None:
        self._index, self._bold, self._analysed, self._settings = index, bold, analysed, settings
        raw_eeg = settings.eeg.model_copy(update={"pattern": None})
        self._recordings = find_recordings(index, Selection(index.root), raw_eeg)
        self._images = [file for file in index.files("func") if file.get("suffix") == "bold"]
        self._scans = bold.acquisitions()
        self.runs = [*(file.entities for file in self._recordings), *self._scans]
        self._serving = set(self._inherited())
        for files in analysed:
            self._serving |= {files.image, *filter(None, (files.mask, files.confounds))}

    def _inherited(self) -> Iterator[Path]:
        index = self._index
        for file in self._recordings:
            for suffix, extension in (("eeg", ".json"), ("channels", ".tsv")):
                yield from index.inherited(file.entities, "eeg", suffix, extension)
            for suffix in ("events", "channels"):
                yield from index.inherited(file.entities, "eeg", suffix, ".json")
            # Further up, events are on the scanner's clock, and must fit a scan.
            events = index.inherited(file.entities, "eeg", "events", ".tsv")
            yield from (path for path in events if path.parent == file.path.parent)
        for run in [*(file.entities for file in self._images), *self._scans]:
            for suffix, extension in (("bold", ".json"), ("events", ".tsv"), ("events", ".json")):
                yield from index.inherited(run, "func", suffix, extension)

    def files(self) -> Iterator[BidsFile]:
        """At the top, in the participant's folders, and beside their preprocessed BOLD."""
        root = self._index.root
        top = root / f"sub-{self._index.subject}"
        for name in names_in(root):
            if not name.startswith("sub-") or name.startswith(f"{top.name}_"):
                yield BidsFile(root / name, parse_name(name))
        for session in [None, *self._index.sessions()]:
            above = top / f"ses-{session}" if session else top
            for folder in [above, *(above / datatype for datatype in DATATYPES)]:
                for path in entries(folder):
                    from_folder = {"session": session} if session else {}
                    yield BidsFile(path, from_folder | parse_name(path.name))
        for folder in sorted(self._bold.folders):
            for path in entries(folder):
                if kinds.kind_of(path) == "confounds" and not path.is_relative_to(top):
                    yield with_present_entities(BidsFile(path, parse_name(path.name)))

    def _has_twin(self, path: Path, extensions: Sequence[str]) -> bool:
        """Whether the same lies beside it in a format that is read."""
        stem = kinds.split_name(path.name)[0]
        return any(
            other != path and other.suffix.lower() in extensions and other.stem.lower() == stem
            for other in entries(path.parent)
        )

    def _lacks_events(self, file: BidsFile) -> bool:
        """Whether a run that is analysed has no events table, and this may be meant for it."""
        task = (file.get("task") or "").lower()
        return any(
            files.events is None
            and file.get("session") in (None, files.entities.get("session"))
            and difflib.get_close_matches(task, [files.entities["task"].lower()], cutoff=0.85)
            for files in self._analysed
            if "task" in files.entities
        )

    def _is_another_participants(self, file: BidsFile, kind: str) -> bool:
        """Files at the top serve the whole study, whose runs this participant may not all have."""
        if file.get("subject"):
            return False
        task, own = file.get("task"), {run.get("task", "") for run in self.runs}
        if task is None or task in own:
            return bool(_WELL_FORMED.fullmatch(file.path.name))
        is_misspelt = kind == "events" and self._lacks_events(file)
        return task.lower() not in map(str.lower, own) and not is_misspelt

    def _recording_fault(self, file: BidsFile, kind: str) -> str | None:
        path = file.path
        if self._settings.eeg.pattern or any(path == each.path for each in self._recordings):
            return None
        if kind == kinds.SAMPLES:
            # A header that was renamed alone still names its files as they were.
            header, stored = _HEADERS[kinds.split_name(path.name)[1]]
            renamed = any(
                each.path.parent == path.parent
                and each.path.suffix.lower() == header
                and not self._has_twin(each.path, stored)
                for each in self._recordings
            )
            return None if renamed or self._has_twin(path, EEG_FORMATS) else kind
        if path.suffix.lower() not in EEG_FORMATS:
            return None if self._has_twin(path, EEG_FORMATS) else _FOREIGN
        read = {each.path.with_suffix("") for each in self._recordings}
        return None if path.with_suffix("") in read else kind

    def _image_fault(self, file: BidsFile) -> str | None:
        if self._settings.bold.pattern:
            return None
        is_listed = any(file.path == each.path for each in self._images)
        if not is_listed or file.get("extension") not in NIFTI:
            return kinds.IMAGE
        for files in self._analysed:
            if files.raw_image and files.raw_image != file.path:
                chosen = parse_name(files.raw_image.name)
                is_same = agree(file.entities, files.entities) and file.get("unparsed")
                if is_same and agree(file.entities, chosen, ("echo", "part")):
                    return _RIVAL
        return None

    def _confounds_are_fine(self, file: BidsFile) -> bool:
        if self._settings.bold.confounds_file:
            return True
        in_place = file.path.parent in self._bold.folders and not self._settings.bold.pattern
        return (
            in_place
            and is_confounds(file)
            and file.get("subject") == self._index.subject
            and any(agree(file.entities, scan) for scan in self._scans)
        )

    def _is_analysed(self, file: BidsFile) -> bool:
        keys = [key for key in RUN_KEYS if file.get(key)]
        return file.get("task") is not None and any(
            agree(file.entities, files.entities, keys) for files in self._analysed
        )

    def fault(self, file: BidsFile) -> str | None:
        """The key of the advice for this file; None if it is used, or of no concern."""
        path, kind = file.path, kinds.kind_of(file.path)
        if kind is None or path in self._serving or (path.is_dir() and not path.suffix):
            return None
        if kind in (kinds.RECORDING, kinds.SAMPLES):
            return self._recording_fault(file, kind)
        if kind == kinds.IMAGE:
            return self._image_fault(file)
        if kind == kinds.PHYSIO:
            return kind if self._is_analysed(file) else None
        if path.parent == self._index.root and self._is_another_participants(file, kind):
            return None
        if kind == kinds.SIDECAR:
            is_read = kinds.split_name(path.name)[0].rpartition("_")[2] in ("eeg", "bold", "events")
            is_behaviour = path.parent.name in _OTHER_DATATYPES and file.get("suffix") == "events"
            return kind if is_read and not is_behaviour else None
        if path.suffix != ".tsv" and self._has_twin(path, [".tsv"]):
            return None
        if kind == "confounds":
            is_fine = self._confounds_are_fine(file)
        elif kind == "scans":
            is_fine = is_scans_table(path, self._index.subject)
        elif path.parent.name in _OTHER_DATATYPES:
            is_fine = kind != "events" or not self._lacks_events(file)  # as a rule, their own
        elif kind == "electrodes":
            is_own = file.get("subject") in (None, self._index.subject)
            is_fine = is_own and path.name.endswith("electrodes.tsv") and path.parent.name != "func"
        else:
            is_fine = False
        return None if is_fine else kind


def _is_left_out(file: BidsFile, runs: Sequence[Entities], selection: Selection) -> bool:
    """Of a session or task that exists, and that the user did not ask for."""
    return any(
        wanted and file.get(key) not in wanted and file.get(key) in {run.get(key) for run in runs}
        for key, wanted in (("session", selection.sessions), ("task", selection.tasks))
        if file.get(key)
    )


def unused_notes(
    index: Index,
    bold: PreprocessedBold,
    analysed: Sequence[BoldFiles],
    selection: Selection,
    settings: CommonSettings,
) -> list[str]:
    """Name what looks like an input and is not read. Only names are looked at.

    Parameters
    ----------
    index : Index
        The folders to look through.
    bold : PreprocessedBold
        The participant's BOLD runs, whose derivatives are looked through too.
    analysed : sequence of BoldFiles
        The runs that were paired.
    selection : Selection
        Files of other sessions and tasks are passed over.
    settings : CommonSettings
        Files that a path pattern replaces are passed over too.

    Returns
    -------
    list of str
        One warning for each kind of fault.
    """
    survey = _Survey(index, bold, analysed, settings)
    unused: dict[str, list[str]] = {key: [] for key in _ADVICE}
    for file in survey.files():
        if not _is_left_out(file, survey.runs, selection) and (fault := survey.fault(file)):
            inside = file.path.is_relative_to(index.root)
            unused[fault].append(str(file.path.relative_to(index.root) if inside else file.path))
    notes = [
        f"Not used: {listing(names)}. {_ADVICE[key]}" for key, names in unused.items() if names
    ]
    return [*notes, *folder_notes(index)]
