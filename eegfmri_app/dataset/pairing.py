"""Which EEG recording goes with which BOLD run. Nothing ambiguous is guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from eegfmri_app.core.settings import CommonSettings, PairingSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.index import BidsFile, Entities, Index, agree, fits, label
from eegfmri_app.dataset.pair_times import Claim, check_times
from eegfmri_app.dataset.preprocessed import BoldFiles, PreprocessedBold
from eegfmri_app.dataset.recordings import EegFiles, eeg_files, find_recordings
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.dataset.unused_files import unused_notes
from eegfmri_app.errors import AppError, DataError, MissingInputError

_TASK = ("session", "task")


@dataclass(frozen=True)
class Pair:
    eeg: EegFiles
    bold: BoldFiles
    scans: Sequence[BoldFiles]  # all that the EEG file holds, in order; usually `bold` alone

    @property
    def entities(self) -> Entities:
        return self.bold.entities

    @property
    def label(self) -> str:
        return label(self.entities)

    @property
    def run_name(self) -> str:
        """What tells it from the other runs of its task."""
        own = {k: v for k, v in self.entities.items() if k not in ("subject", *_TASK)}
        return label(own) or f"task-{self.entities['task']}"


@dataclass
class Pairing:
    """One participant's pairs, and what stood in the way of more."""

    pairs: list[Pair] = field(default_factory=list)
    unpaired: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)  # warnings on files, names and times
    problems: list[AppError] = field(default_factory=list)


def _by_hand(
    recording: BidsFile, acquisitions: Sequence[Entities], settings: PairingSettings
) -> list[Entities] | None:
    rows = [name for name in settings.pairs if fits(name, recording.entities, "pairing.pairs")]
    if not rows:
        return None
    scans = []
    for name in settings.pairs[max(rows, key=lambda row: row.count("-"))]:  # the most specific
        meant = [each for each in acquisitions if fits(name, each, "pairing.pairs")]
        meant = [each for each in meant if agree(each, recording.entities, ["session"])] or meant
        meant = [each for each in meant if label(each) == name] or meant
        if len(meant) != 1:
            raise DataError(
                f"pairing.pairs gives it the BOLD run '{name}', which fits {len(meant)} runs.",
                f"Name one of {listing(map(label, acquisitions))}.",
                recording.path,
            )
        scans += meant
    return scans


def _share_a_run(acquisitions: Sequence[Entities]) -> bool:
    return len({each.get("run") for each in acquisitions}) < len(acquisitions)


def _by_name(
    recording: BidsFile,
    recordings: Sequence[BidsFile],
    acquisitions: Sequence[Entities],
    selected: Sequence[Entities],
) -> list[Entities]:
    own = recording.entities
    same_task = [each for each in acquisitions if agree(each, own, _TASK)]
    found = [each for each in same_task if agree(each, own, ["run"])]
    if not found and sum(agree(other.entities, own, _TASK) for other in recordings) == 1:
        if "run" not in own and all(each.get("run", "").isdecimal() for each in same_task):
            found = sorted(same_task, key=lambda each: int(each["run"]))  # one file for them all
        elif len(same_task) == 1 and "run" not in same_task[0]:
            found = same_task
    found = [each for each in found if agree(each, own, ["acquisition"])] or found
    if _share_a_run(found):
        found = [each for each in found if each in selected]
    if _share_a_run(found):
        raise DataError(
            f"it fits the BOLD runs {listing(map(label, found))} equally.",
            "Choose with --bids-filter-file, or pair them in pairing.pairs.",
            recording.path,
        )
    return found


def _claims(
    recordings: Sequence[BidsFile],
    acquisitions: Sequence[Entities],
    selected: Sequence[Entities],
    settings: PairingSettings,
    selection: Selection,
    problems: list[AppError],
) -> list[Claim]:
    """Each selected recording, with the scans that it holds; none if it has no BOLD."""
    claims, rest = [], []
    for file in recordings:
        try:
            scans = _by_hand(file, acquisitions, settings)
        except DataError as error:
            problems.append(error)
            continue
        task = settings.tasks.get(file.get("task") or "", file.get("task"))
        if scans:
            claims.append(Claim(file, scans, by_hand=True))
        elif scans is None and selection.includes(file.get("session"), task):
            rest.append((file, BidsFile(file.path, {**file.entities, "task": task or ""})))
    free = [each for each in acquisitions if not any(each in claim.scans for claim in claims)]
    for file, mapped in rest:
        try:
            claims.append(Claim(file, _by_name(mapped, [each for _, each in rest], free, selected)))
        except DataError as error:
            problems.append(error)
    return claims


def _unpaired_message(eeg: Sequence[str], bold: Sequence[str]) -> str:
    sides = [f"EEG with no BOLD: {listing(eeg, most=30)}."] if eeg else []
    sides += [f"BOLD with no EEG: {listing(bold, most=30)}."] if bold else []
    if eeg and bold:
        sides.append("If some belong together, say so in pairing.tasks or pairing.pairs.")
    return f"Skipped {' '.join(sides)}"


def _check_times(
    pairing: Pairing, index: Index, bold: PreprocessedBold, settings: CommonSettings
) -> None:
    """Take out the pairs that scans.tsv contradicts."""
    everything, acquisitions = Selection(index.root), bold.acquisitions()
    recordings = find_recordings(index, everything, settings.eeg)
    selected = [each for each in acquisitions if bold.is_selected(each)]
    claims = _claims(recordings, acquisitions, selected, settings.pairing, everything, [])
    used = {pair.eeg.recording for pair in pairing.pairs}
    verdict = check_times(index, bold, claims, used, settings)
    pairing.pairs = [pair for pair in pairing.pairs if pair.eeg.recording not in verdict.refused]
    pairing.problems += verdict.problems
    pairing.findings += verdict.warnings


def find_pairs(
    index: Index, selection: Selection, settings: CommonSettings, needs_bold: bool = True
) -> Pairing:
    """Without `needs_bold`, raw BOLD always serves for the timing where none is preprocessed."""
    preprocessed = PreprocessedBold(index, selection, settings.bold)
    acquisitions = preprocessed.acquisitions()
    selected = [each for each in acquisitions if preprocessed.is_selected(each)]
    recordings = find_recordings(index, selection, settings.eeg)
    pairing = Pairing()
    claims = _claims(
        recordings, acquisitions, selected, settings.pairing, selection, pairing.problems
    )
    not_preprocessed = []
    for acquisition in selected:
        holders = [claim for claim in claims if acquisition in claim.scans]
        if not holders:
            continue
        try:
            if len(holders) > 1:
                raise DataError(
                    f"{listing(claim.recording.path.name for claim in holders)} all fit the "
                    f"BOLD run {label(acquisition)}.",
                    "Choose with --bids-filter-file or eeg.pattern, or pair them in pairing.pairs.",
                )
            file, scans = holders[0].recording, holders[0].scans
            bold = preprocessed.files(acquisition)
            if bold is None and (not needs_bold or preprocessed.starts_from_raw(acquisition)):
                bold = preprocessed.raw_files(acquisition, to_preprocess=needs_bold)
            if bold is None:
                not_preprocessed.append(label(acquisition))
                continue
            others = (
                bold
                if each is acquisition
                else preprocessed.raw_files(each) or preprocessed.files(each)
                for each in scans
            )
            pairing.pairs.append(Pair(eeg_files(index, file), bold, list(filter(None, others))))
        except AppError as error:
            pairing.problems.append(error)
    if not_preprocessed:
        missing = MissingInputError(
            f"No preprocessed BOLD was found for {listing(not_preprocessed)}.",
            "Point to fMRIPrep's output with --derivatives or to other files with bold.pattern, or "
            "start from raw BOLD with bold.preprocess: always.",
        )
        if pairing.pairs:
            pairing.unpaired.append(f"Skipped: {missing}")
        else:
            pairing.problems.append(missing)
    pairing.findings += preprocessed.notes(pair.bold for pair in pairing.pairs if needs_bold)
    claimed = [scan for claim in claims for scan in claim.scans]
    lone_bold = [label(each) for each in selected if each not in claimed]
    lone_eeg = [claim.recording.path.name for claim in claims if not claim.scans]
    if lone_eeg or lone_bold:
        pairing.unpaired.append(_unpaired_message(lone_eeg, lone_bold))
    analysed = [pair.bold for pair in pairing.pairs]
    unused = unused_notes(index, preprocessed, analysed, selection, settings)
    pairing.findings += unused
    if not pairing.pairs:  # there is no report then, and these may be the cause
        pairing.unpaired += unused
    _check_times(pairing, index, preprocessed, settings)
    return pairing
