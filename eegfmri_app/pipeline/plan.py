"""The steps of one participant, each with the settings and files that it depends on."""

from collections.abc import Sequence
from pathlib import Path

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.dataset.pairing import Pair, Pairing, label
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config
from eegfmri_app.pipeline.freshness import task_files
from eegfmri_app.pipeline.ledger import Step

_RAW_BOLD_KEYS = {"space", "voxel_size", "slice_timing", "use_t1w", "repetition_time"}


def input_files(pair: Pair) -> list[Path]:
    """The main ones, which sidecars name as sources."""
    bold, eeg = pair.bold, pair.eeg
    paths = [eeg.recording, eeg.channels, eeg.events, bold.image, bold.mask, bold.confounds]
    return [path for path in [*paths, bold.events, bold.t1] if path]


def _eeg_files(pair: Pair) -> list[Path]:
    """The EEG's own, and those that put it on the scanner's clock."""
    eeg = pair.eeg
    paths = [eeg.recording, eeg.channels, eeg.events, eeg.electrodes, pair.bold.events]
    paths += [
        *eeg.sidecars,
        *(path for scan in pair.scans for path in (scan.image, *scan.sidecars)),
    ]
    return list(filter(None, paths))


def clean_sidecar(pair: Pair) -> Path:
    """Of the pair's cleaned EEG, relative to the output folder."""
    entities = names.eeg_entities(pair.entities)
    return Source.of(pair.entities).path("eeg", "eeg", ".json", desc="clean", **entities)


def joint_label(sources: Sequence[Source]) -> str:
    first = sources[0]
    return Source(first.subject, first.session, "+".join(each.task for each in sources)).label


class Plan:
    def __init__(self, subject: str, pairing: Pairing, settings: CommonSettings) -> None:
        self.who, self.pairing, self.settings = f"sub-{subject}", pairing, settings
        self.subject = subject
        self.needs_bold = config.needs_bold(settings)
        self.tasks: dict[Source, list[Pair]] = {}
        for pair in pairing.pairs:
            self.tasks.setdefault(Source.of(pair.entities), []).append(pair)

    def sessions(self) -> list[list[Source]]:
        labels = sorted({source.session for source in self.tasks})
        return [[source for source in self.tasks if source.session == label] for label in labels]

    def is_raw(self, source: Source) -> bool:
        return self.needs_bold and not self.tasks[source][0].bold.made_by

    def bold_step(self, source: Source) -> Step:
        runs = [pair.bold for pair in self.tasks[source]]
        return Step(
            self.who,
            f"{source.label}_bold",
            f"the BOLD preprocessing of {source.label}",
            self.settings.model_dump(mode="json", include={"bold": _RAW_BOLD_KEYS}),
            [path for run in runs for path in (run.image, run.t1, *run.sidecars) if path],
        )

    def eeg_step(self, pair: Pair) -> Step:
        sections = dict.fromkeys(("eeg", "sync", "random_seed"), True)
        used = self.settings.model_dump(
            mode="json", include=sections | {"bold": {"repetition_time"}}
        )
        used["its list of scans"] = [label(scan.entities) for scan in pair.scans]
        title = f"the EEG cleaning of {pair.label}"
        return Step(self.who, f"{pair.label}_eeg", title, used, _eeg_files(pair))

    def result_step(self, sources: Sequence[Source], desc: str) -> Step:
        """Of a method, or of the report on quality."""
        used = config.used_by(self.settings, None if desc == names.QUALITY else desc)
        if desc == names.QUALITY:  # its warnings depend on what is looked for
            used |= self.settings.model_dump(mode="json", include={"method", *METHODS})
            used["notes"] = self.notes
        pairs = [pair for source in sources for pair in self.tasks[source]]
        files = [path for pair in pairs for path in (*input_files(pair), *_eeg_files(pair))]
        files += [path for source in sources for path in task_files(pairs[0].eeg.root, source)]
        name = joint_label(sources)
        return Step(self.who, f"{name}_{desc}", f"{desc} on {name}", used, files)

    @property
    def notes(self) -> list[str]:
        return [*self.pairing.unpaired, *self.pairing.findings]

    def methods(self, joined: bool) -> list[str]:
        return [name for name in self.settings.method if METHODS[name].joins_tasks == joined]

    def task_steps(self, source: Source) -> list[Step]:
        return [
            *([self.bold_step(source)] if self.is_raw(source) else []),
            *map(self.eeg_step, self.tasks[source]),
            *(self.result_step([source], desc) for desc in (names.QUALITY, *self.methods(False))),
        ]

    def joint_steps(self, session: Sequence[Source]) -> list[Step]:
        return [self.result_step(session, name) for name in self.methods(True)]

    def steps(self) -> list[Step]:
        joint = [step for session in self.sessions() for step in self.joint_steps(session)]
        return [*(step for source in self.tasks for step in self.task_steps(source)), *joint]
