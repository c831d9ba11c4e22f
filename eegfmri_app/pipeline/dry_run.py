"""What a run would do, and every problem it would meet. Nothing is written."""

from collections import Counter

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.inspection import Inspection, inspect
from eegfmri_app.dataset.raw_bold import slice_delays
from eegfmri_app.errors import AppError, combined
from eegfmri_app.pipeline import cohort, config, preflight
from eegfmri_app.pipeline.cautions import cautions
from eegfmri_app.pipeline.ignored_settings import ignored_settings
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.participant import find_all, require_pairs
from eegfmri_app.pipeline.piecewise import clean_pieces


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _row(found: Inspection) -> list[str]:
    train = found.clock.train
    return [
        found.pair.label,
        str(len(train.times)) if train else "-",
        str(found.timing.n_volumes),
        f"{found.timing.tr:g}",
        f"{found.offset:.4f}",
        str(round(found.drift_ppm)),
        found.clock.source,
    ]


def _artifacts(found: Inspection, settings: CommonSettings) -> str:
    """A raw file's pulse artifact shows only after the long work of removing the gradient's."""
    if any(each.bursts for each in found.stretches):
        return "gradient in uneven volumes, to be removed; pulse decided after that"
    if found.scans:
        volumes = listing(len(scan.onsets) for scan in found.scans)
        return f"gradient in {volumes} volumes, to be removed; pulse decided after that"
    gradient = "no gradient" if settings.eeg.gradient == "auto" else "gradient not looked for"
    if settings.eeg.pulse != "auto":
        return f"{gradient}; pulse correction {settings.eeg.pulse}"
    only_look = settings.eeg.model_copy(update={"pulse": "off"})
    present = clean_pieces(found, only_look).joined().pulse.present
    return f"{gradient}; {'pulse, to be removed' if present else 'no pulse'}"


def _state(found: Inspection, settings: CommonSettings) -> str:
    files = found.pair.bold
    if files.made_by:
        return f"space {files.space}, preprocessed by {files.made_by}"
    if not config.needs_bold(settings):
        return "raw; only its timing is read"
    obstacle = slice_delays(files, found.timing)[1] if settings.bold.slice_timing else "turned off"
    slices = f"without slice timing ({obstacle})" if obstacle else "with slice timing"
    t1 = files.t1.name if files.t1 and settings.bold.use_t1w else "no T1w image"
    return f"raw; to be preprocessed {slices}, with {t1}"


def _details(found: Inspection, artifacts: str, settings: CommonSettings) -> list[str]:
    channels, files = found.eeg.channels, found.pair.bold
    types = ", ".join(f"{n} {kind}" for kind, n in Counter(channels.types).items())
    if channels.retyped:
        types += f" (by name: {listing(channels.retyped)})"
    task = found.events[found.events["is_task"]]["trial_type"].value_counts(sort=False)
    rows = [
        ["EEG", f"{found.pair.eeg.recording}, {found.eeg.signal.sfreq:g} Hz"],
        ["BOLD", f"{files.image}, {_state(found, settings)}"],
        ["timing", f"{found.clock.source}; {found.clock.reason}"],
        *(["note", text] for text in found.notes),
        ["artifacts", artifacts],
        ["channels", types],
        ["events", listing(f"{name} ({n})" for name, n in task.items())],
        ["confounds", listing(found.confounds.described)],
        ["censored", count(int((found.confounds.censored | ~found.covered).sum()), "volume")],
        *(["warning", text] for text in [*found.warnings, *cautions(found, settings)]),
    ]
    return ["", found.pair.label, *(f"  {line}" for line in _aligned(rows))]


def _plan(settings: CommonSettings) -> list[str]:
    eeg, bold = settings.eeg, settings.bold
    reference = eeg.reference if isinstance(eeg.reference, str) else listing(eeg.reference)
    return [
        "",
        "Planned steps",
        f"  EEG: remove scanner artifacts, resample to at most {eeg.sampling_rate:g} Hz, "
        f"filter to {eeg.high_pass:g}-"
        f"{eeg.low_pass:g} Hz, reference {reference}",
        f"  BOLD: mask, smooth by {bold.smoothing:g} mm, remove confounds and drift below "
        f"{bold.high_pass:.3g} Hz",
        f"  Methods: {listing(settings.method)}",
    ]


def _warnings(notes: list[str]) -> list[str]:
    return ["", "Warnings", *(f"  {note}" for note in dict.fromkeys(notes))] if notes else []


def plan_participants(job: Job) -> tuple[str, AppError | None]:
    """The text to show, and all problems as one."""
    settings = config.build_settings(job.values, job.config)
    if settings.method:
        config.require_runnable(settings)
    pairings = find_all(job, settings)
    require_pairs(job, pairings)
    header = ["pair", "markers", "volumes", "TR (s)", "offset (s)", "drift (ppm)", "timing from"]
    rows, details, problems = [header], [], []
    notes = ignored_settings(job, "participant")
    for pairing in pairings.values():
        notes += [*pairing.unpaired, *pairing.findings]
        problems += [("", error) for error in pairing.problems]
        outlines = []
        for pair in pairing.pairs:
            try:
                found = inspect(pair, settings, config.needs_bold(settings))
                details += _details(found, _artifacts(found, settings), settings)
                outlines.append(preflight.outline(found, settings))
            except AppError as error:
                problems.append((pair.label, error))
                rows.append([pair.label, *["-"] * (len(header) - 2), "PROBLEM, see below"])
            else:
                rows.append(_row(found))
        warnings, failures = preflight.check_participant(job, settings, pairing.pairs, outlines)
        notes += warnings
        problems += failures
    lines = [*_aligned(rows), *details, *_warnings(notes), *_plan(settings)]
    return "\n".join(lines), combined(problems) if problems else None


def plan_group(job: Job) -> tuple[str, AppError | None]:
    """As `plan_participants`."""
    rows, problems = [["task", "method", "results"]], []
    members = cohort.find_members(job, read_only=True)
    cohort.require_results(job, members)
    notes = [*ignored_settings(job, "group"), *members.exclusions(), *members.doubts]
    for (task, method), results in sorted(members.analyses.items()):
        if method in config.METHODS:
            rows.append([task, method, listing((each.label for each in results), most=50)])
            notes += cohort.absences(job, members, results)
            try:
                notes += preflight.check_group(job, method, results)
            except AppError as error:
                problems.append((f"{method} on task-{task}", error))
    return "\n".join([*_aligned(rows), *_warnings(notes)]), combined(problems) if problems else None
