"""Checking pairs against the times in scans.tsv."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.bold_timing import read_timing
from eegfmri_app.dataset.eeg_file import open_eeg
from eegfmri_app.dataset.index import BidsFile, Entities, Index, label
from eegfmri_app.dataset.overlap import Overlaps, Span
from eegfmri_app.dataset.preprocessed import PreprocessedBold
from eegfmri_app.dataset.recordings import eeg_files
from eegfmri_app.dataset.scans_table import Row, ScansTable, read_scans
from eegfmri_app.errors import AppError, DataError

_TOGETHER = 45  # seconds between two starts, within which no file need be opened
_ZONE_STEP, _DAY = 1800, 86400


@dataclass(frozen=True)
class Claim:
    """A recording and the scans that it is taken to hold, in order; none if it has no BOLD."""

    recording: BidsFile
    scans: Sequence[Entities]
    by_hand: bool = False


def _as_setting(claims: Sequence[Claim]) -> str:
    rows = (
        f"{label(claim.recording.entities)}: [{', '.join(map(label, claim.scans))}]"
        for claim in claims
    )
    return f"pairing.pairs: {{{', '.join(rows)}}}"


@dataclass(frozen=True)
class _Contradiction:
    table: Path
    by_name: Claim
    by_time: Claim
    sentence: str


@dataclass
class Verdict:
    """What the times say of the pairs that are to be analysed."""

    contradictions: list[_Contradiction] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def refused(self) -> set[Path]:
        """The recordings whose pairs are in doubt."""
        return {each.by_name.recording.path for each in self.contradictions}

    @property
    def problems(self) -> list[AppError]:
        """At most one, so that a single setting mends every session."""
        if not self.contradictions:
            return []
        by_time = [each.by_time for each in self.contradictions]
        by_name = [each.by_name for each in self.contradictions if each.by_name.scans]
        refusal = DataError(
            "its acq_time contradicts the pairs that the file names give. "
            + " ".join(each.sentence for each in self.contradictions),
            f"If the times are right, set {_as_setting(by_time)}. If the names are right and a "
            f"clock was off, set {_as_setting(by_name)}.",
            self.contradictions[0].table,
        )
        return [refusal]


@dataclass(frozen=True, eq=False)
class _Session:
    """Recordings and scans that have a time, each with its row of the table."""

    claims: list[Claim]
    eeg_rows: list[Row]
    scans: list[Entities]
    bold_rows: list[Row]

    @property
    def named(self) -> np.ndarray:
        rows = [[scan in claim.scans for scan in self.scans] for claim in self.claims]
        return np.array(rows, dtype=bool).reshape(len(self.claims), len(self.scans))

    def leads(self) -> np.ndarray:
        """Seconds from the recording's start to the scan's, for each named pair."""
        pairs = np.argwhere(self.named)
        return np.array([self.bold_rows[b].seconds - self.eeg_rows[e].seconds for e, b in pairs])


def _session(
    name: str | None, claims: Sequence[Claim], acquisitions: Sequence[Entities], table: ScansTable
) -> _Session:
    """Scans of other sessions count too, unless they share a date, as anonymised ones may."""
    recordings = [
        (claim, row)
        for claim in claims
        if claim.recording.get("session") == name
        and (row := table.find("eeg", claim.recording.entities))
    ]
    timed = [(scan, row) for scan in acquisitions if (row := table.find("bold", scan))]
    dates = {row.began.date() for scan, row in timed if scan.get("session") == name}
    scans = [
        (scan, row)
        for scan, row in timed
        if scan.get("session") == name or row.began.date() not in dates
    ]
    return _Session(
        [claim for claim, _ in recordings],
        [row for _, row in recordings],
        [scan for scan, _ in scans],
        [row for _, row in scans],
    )


def _calendar_shift(session: _Session) -> tuple[float, bool]:
    """Whole days, or a time zone, between the two sides; and whether that is no cause for doubt.

    Dates are moved by years to hide them, and converters differ in whether they state a zone.
    """
    lead = float(np.median(session.leads()))
    has_zone = {row.began.tzinfo is not None for row in [*session.eeg_rows, *session.bold_rows]}
    step = _ZONE_STEP if len(has_zone) > 1 else _DAY
    shift = step * round(lead / step)
    return shift, abs(shift) < _DAY or abs(shift) > 365 * _DAY


def _span_in_words(seconds: float) -> str:
    return str(timedelta(seconds=round(abs(seconds))))


def _changed(session: _Session, pairing: np.ndarray) -> list[int]:
    """The recordings that lose a scan, or that gain one which the names gave to another."""
    named = session.named
    lost = (named & ~pairing).any(axis=1)
    taken = (pairing & ~named & named.any(axis=0)).any(axis=1)
    return np.flatnonzero(lost | taken).tolist()


def _contradiction(
    session: _Session, index: int, pairing: np.ndarray, shift: float
) -> _Contradiction:
    claim, row = session.claims[index], session.eeg_rows[index]
    held = sorted(np.flatnonzero(pairing[index]), key=lambda scan: session.bold_rows[scan].seconds)
    during = listing(session.bold_rows[scan] for scan in held) if held else "no scan"
    sentence = f"{row} was recorded during {during}"
    if len(lost := np.flatnonzero(session.named[index] & ~pairing[index])):
        sentence += f", not during {listing(session.bold_rows[scan] for scan in lost)}"
    if shift:
        sentence += f", if the two clocks differ by {_span_in_words(shift)}"
    by_time = replace(claim, scans=[session.scans[scan] for scan in held])
    return _Contradiction(row.table, claim, by_time, f"{sentence}.")


def _no_overlap(session: _Session, apart: np.ndarray, overlaps: Overlaps) -> str:
    difference = overlaps.clock_difference()
    pairs = [f"{session.eeg_rows[e]} with {session.bold_rows[b]}" for e, b in np.argwhere(apart)]
    explanation = (
        "No constant difference between the clocks explains it"
        if difference is None
        else f"An EEG clock about {_span_in_words(difference)} "
        f"{'behind' if difference > 0 else 'ahead of'} the scanner's would explain it"
    )
    instead = [
        f"{session.eeg_rows[eeg].path.name} holds {session.bold_rows[scan].path.name}"
        for eeg, scan in np.argwhere(overlaps.by_time() & ~session.named)
    ]
    if instead:
        explanation += f"; but if the clocks agree, {listing(instead, most=2)}"
    return (
        f"{session.eeg_rows[0].table.name}: by acq_time, these pairs hardly overlap or not at all: "
        f"{listing(pairs, most=2)}. {explanation}. They were kept; check that they belong together."
    )


class _Lengths:
    """Seconds, from headers. A file that cannot be read has none, and is reported in its turn."""

    def __init__(self, index: Index, bold: PreprocessedBold, settings: CommonSettings) -> None:
        self._index, self._bold, self._settings = index, bold, settings

    def of_recording(self, claim: Claim, row: Row) -> float | None:
        # Corrected EEG is often cropped, while the table's time is the raw recording's.
        raw = replace(claim.recording, path=row.path)
        for file in (raw, claim.recording):
            with suppress(AppError):
                return open_eeg(eeg_files(self._index, file), self._settings.eeg).signal.duration
        return None

    def of_scan(self, scan: Entities) -> float | None:
        for find in (self._bold.raw_files, self._bold.files):
            with suppress(AppError):
                if files := find(scan):
                    return read_timing(files, self._settings.bold.repetition_time).duration
        return None


def _with_lengths(session: _Session, lengths: _Lengths) -> tuple[_Session, list[Span], list[Span]]:
    recordings = {
        index: Span(row.seconds, length)
        for index, row in enumerate(session.eeg_rows)
        if (length := lengths.of_recording(session.claims[index], row))
    }
    scans = {
        index: Span(row.seconds, length)
        for index, row in enumerate(session.bold_rows)
        if (length := lengths.of_scan(session.scans[index]))
    }
    readable = _Session(
        [session.claims[index] for index in recordings],
        [session.eeg_rows[index] for index in recordings],
        [session.scans[index] for index in scans],
        [session.bold_rows[index] for index in scans],
    )
    return readable, list(recordings.values()), list(scans.values())


def _judge(session: _Session, lengths: _Lengths, used: set[Path], verdict: Verdict) -> None:
    calendar, is_plain = _calendar_shift(session)
    if is_plain and (np.abs(session.leads() - calendar) <= _TOGETHER).all():
        return
    session, recordings, scans = _with_lengths(session, lengths)
    if not session.named.any():
        return
    as_stated = Overlaps(recordings, scans, session.named)
    moved = [Span(each.start + calendar, each.length) for each in recordings]
    on_one_day = Overlaps(moved, scans, session.named)
    if as_stated.names_fit():
        return
    paths = [claim.recording.path for claim in session.claims]
    if other := as_stated.other_pairing() or on_one_day.other_pairing():
        changed = _changed(session, other[0])
        if any(paths[index] in used and not session.claims[index].by_hand for index in changed):
            verdict.contradictions += [_contradiction(session, each, *other) for each in changed]
            return
    overlaps = on_one_day if is_plain else as_stated
    apart = session.named & ~overlaps.by_time()
    apart[[path not in used for path in paths]] = False
    if apart.any():
        verdict.warnings.append(_no_overlap(session, apart, as_stated))


def check_times(
    index: Index,
    bold: PreprocessedBold,
    claims: Sequence[Claim],
    used: set[Path],
    settings: CommonSettings,
) -> Verdict:
    """Refuse pairs where the times give another pairing, and warn where they show no overlap.

    Parameters
    ----------
    index : Index
        The participant's raw files.
    bold : PreprocessedBold
        Their BOLD runs.
    claims : sequence of Claim
        Of all their recordings. Those that are not analysed also show how the clocks differ.
    used : set of pathlib.Path
        The recordings that are to be analysed.
    settings : CommonSettings
        For reading the headers.
    """
    table = read_scans(index)
    verdict, lengths = Verdict(warnings=table.warnings), _Lengths(index, bold, settings)
    names = [claim.recording.get("session") for claim in claims if claim.recording.path in used]
    for name in dict.fromkeys(names):
        session = _session(name, claims, bold.acquisitions(), table)
        if session.named.any():
            _judge(session, lengths, used, verdict)
    return verdict
