"""What the product makes of a folder, short of cleaning it."""

from eegfmri_app.dataset.index import Index
from eegfmri_app.dataset.inspection import inspect
from eegfmri_app.dataset.pairing import find_pairs
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.derivatives.writer import Provenance
from eegfmri_app.pipeline import config
from eegfmri_app.pipeline.prepare import clean_eeg, prepare


def settings_of(assignments):
    return config.build_settings(config.read_values(None, assignments))


def pairing(dataset, *assignments, **selection):
    chosen = Selection(dataset.root, **selection)
    return find_pairs(Index(dataset.root, "01"), chosen, settings_of(assignments))


def pairs(dataset, *assignments, **selection):
    """EEG file by BOLD run, without the parts that all names share."""
    found = pairing(dataset, *assignments, **selection)
    if found.problems:
        raise found.problems[0]
    return {
        pair.label.removeprefix("sub-01_"): pair.eeg.recording.name.removeprefix("sub-01_")
        for pair in found.pairs
    }


def inspections(dataset, *assignments, **selection):
    found = pairing(dataset, *assignments, **selection)
    if found.problems:
        raise found.problems[0]
    return [inspect(pair, settings_of(assignments)) for pair in found.pairs]


def look(dataset, *assignments):
    (only,) = inspections(dataset, *assignments)
    return only


def warned(found, words):
    return any(words in text for text in found.warnings)


def run_of(dataset, *assignments):
    """The Run that a method would be given."""
    settings, out = settings_of(["method=glm", *assignments]), dataset.root.parent / "out"
    found = look(dataset, *assignments)
    eeg = clean_eeg(found, settings, out, Provenance([], {}, 0))
    return prepare(found, eeg, None, settings, out).run
