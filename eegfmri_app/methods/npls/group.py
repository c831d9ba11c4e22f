"""N-PLS for a group: matched atoms, their mean signatures, and maps by sign flips."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import Figure, Result, StatMap, StoredResult, Table
from eegfmri_app.core.words import count, listing
from eegfmri_app.eeg.source_space import source_grid
from eegfmri_app.errors import DataError
from eegfmri_app.methods import wording
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.maps import NOTHING, MapReport
from eegfmri_app.methods.npls import figures, source_report, text
from eegfmri_app.methods.npls.matching import LEAST_SIMILARITY, match, similarities
from eegfmri_app.methods.npls.settings import NplsSettings
from eegfmri_app.methods.pooling import (
    mean_correlation_test,
    session_means,
    shared_channels,
    shared_grid,
)
from eegfmri_app.stats.group import sign_patterns
from eegfmri_app.stats.permutation import MapTest, together

_METRICS = {
    "atom": "Its name, which is its maps' contrast; atoms come by rising frequency",
    "peak_hz": "The median of the recordings' peaks",
    "r_in_sample": "Their mean; high even without coupling",
    "r_held_out": "Their mean; 0 means no coupling",
    "p": "Of the group map's best voxel, family-wise over all atoms' maps",
    "participants": "Who have such an atom",
    "significant": "Recordings in which it is significant by itself",
}
_MEMBERS = {
    "atom": "The group's atom; empty if there is none",
    "participant": "Participant and session",
    "own_atom": "Its name in that participant's results",
    "peak_hz": "Its peak",
    "p": "Its p",
}


@dataclass(frozen=True, eq=False)
class Member:
    """One recording's atom, on the channels and frequencies that all have."""

    result: StoredResult
    index: int
    spatial: np.ndarray
    spectral: np.ndarray

    def fact(self, name: str) -> float:
        value = self.result.facts[name][self.index]
        return np.nan if value is None else float(value)


def _frequencies(results: Sequence[StoredResult]) -> np.ndarray:
    own = [np.array(each.array("frequencies")) for each in results]
    low, high = max(each[0] for each in own), min(each[-1] for each in own)
    return own[0][(own[0] >= low) & (own[0] <= high)]


def _members(
    results: Sequence[StoredResult], rows: Sequence[Sequence[int]], frequencies: np.ndarray
) -> list[Member]:
    return [
        Member(
            each,
            index,
            spatial[list(own)],
            np.interp(frequencies, each.array("frequencies"), spectral),
        )
        for each, own in zip(results, rows, strict=True)
        for index, (spatial, spectral) in enumerate(
            zip(each.array("spatial"), each.array("spectral"), strict=True)
        )
    ]


def _common_atoms(members: Sequence[Member], step: float, n_subjects: int) -> list[list[Member]]:
    """Those that half of the participants have, by rising frequency. BOLD has no say in this."""
    labels = [each.result.label for each in members]
    similarity = similarities(
        np.array([each.spatial for each in members]),
        np.array([each.spectral for each in members]),
        step,
    )
    sets = [
        [members[i] for i in each] for each in match(similarity, list(map(labels.index, labels)))
    ]
    common = [
        own for own in sets if len({each.result.subject for each in own}) >= max(2, n_subjects / 2)
    ]
    return sorted(common, key=lambda own: np.median([each.fact("peaks") for each in own]))


def _by_participant(members: Sequence[Member], grid: Grid) -> np.ndarray:
    return session_means(
        (own.subject, own.grid().within(np.array(own.array("r")[index]), grid))
        for own, index in ((each.result, each.index) for each in members)
    )


def _tests(
    atoms: Sequence[Sequence[Member]],
    subjects: Sequence[str],
    grid: Grid,
    context: Context[NplsSettings],
) -> list[tuple[MapTest, np.ndarray, int]]:
    """For each atom: its test, t, and how many have it. One sign flips all of a person's atoms."""
    signs = sign_patterns(len(subjects), context.inference.permutations, context.rng("signs"))
    tests, t_maps, sizes = [], [], []
    for own in atoms:
        columns = list(dict.fromkeys(subjects.index(each.result.subject) for each in own))
        test, t = mean_correlation_test(_by_participant(own, grid), signs[:, columns])
        tests.append(test)
        t_maps.append(t)
        sizes.append(len(columns))
    return list(zip(together(tests), t_maps, sizes, strict=True))


def _add_source(
    result: Result, name: str, title: str, members: Sequence[Member]
) -> dict[str, object]:
    imaged = [each for each in members if each.result.facts["has_sources"]]
    if not imaged:
        return {}
    power = np.mean([each.result.array("sources")[each.index] for each in imaged], axis=0)
    grid, _ = source_grid(np.array(imaged[0].result.array("sourcePoints")))
    return source_report.add_source(result, name, title, grid, power / (power.max() or 1))


def _membership(members: Sequence[Member], atoms: Sequence[Sequence[Member]]) -> Table:
    names = {each: f"atom{number}" for number, own in enumerate(atoms, 1) for each in own}
    rows = [
        (
            names.get(each),
            each.result.label,
            f"atom{each.index + 1}",
            each.fact("peaks"),
            each.fact("p"),
        )
        for each in members
    ]
    frame = pd.DataFrame(rows, columns=list(_MEMBERS)).sort_values("atom", kind="stable")
    return Table("components", "Matched atoms", frame, _MEMBERS, "eeg")


def shared_axes(
    results: Sequence[StoredResult],
) -> tuple[list[str], list[list[int]], np.ndarray, list[str]]:
    """The channels that all have, where each has them, the frequencies, and warnings."""
    if len({each.subject for each in results}) < 2:
        raise DataError(
            "Group N-PLS needs two participants or more.", "Run more participants first."
        )
    rows, lost = shared_channels([each.facts["channels"] for each in results])
    channels = [results[0].facts["channels"][row] for row in rows[0]]
    frequencies = _frequencies(results)
    if min(len(channels), len(frequencies)) < 3:
        raise DataError(
            "The participants share too few channels or frequencies to match their atoms.",
            "Choose participants who were recorded and filtered alike.",
        )
    return channels, rows, frequencies, lost


def analyse(results: Sequence[StoredResult], context: Context[NplsSettings]) -> Result:
    inference, subjects = context.inference, list(dict.fromkeys(each.subject for each in results))
    n_subjects = len(subjects)
    channels, rows, frequencies, lost = shared_axes(results)
    grid, warnings = shared_grid({each.label: each.grid() for each in results})
    positions = np.array(results[0].array("positions"))[rows[0]]
    members = _members(results, rows, frequencies)
    atoms = _common_atoms(members, context.options.step, n_subjects)
    result = Result(grid, warnings=[*warnings, *lost, *wording.inference_warnings(inference)])
    result.tables.append(_membership(members, atoms))
    result.methods.append(
        "For the group, atoms were matched by average linkage on the product of their spectra's "
        f"and their topographies' correlations, down to {LEAST_SIMILARITY:g}. Those that at least "
        "half of the participants had were kept. Their correlations with BOLD, averaged over "
        "sessions, were tested two-sided by sign flips of Fisher's z with a moderated t statistic."
    )
    if not atoms:
        result.findings.append(
            f"No EEG atom is common to half of the {n_subjects} participants, so there is no map."
        )
        return result

    maps, metrics, coupled = MapReport(result, grid, inference), [], []
    tests = _tests(atoms, subjects, grid, context)
    for number, (own, (test, t, size)) in enumerate(zip(atoms, tests, strict=True), 1):
        name, peak = f"atom{number}", float(np.median([each.fact("peaks") for each in own]))
        title = text.title(name, peak)
        signatures = (
            np.array([each.spectral for each in own]),
            np.array([each.spatial for each in own]),
        )
        png = figures.group_row(frequencies, *signatures, positions, channels)
        caption = "Each recording's spectrum in grey, with their mean; and the mean topography."
        result.figures.append(Figure(f"{name}Signatures", "maps", title, caption, png))
        question = "Where do the participants' correlations with this atom have one sign?"
        phrase = maps.add(
            name,
            "effect",
            test,
            title=f"{title}: BOLD",
            question=question,
            symbol="mean r",
        )
        result.maps.append(StatMap(name, "t", t, f"{title}: moderated t."))
        result.findings.append(f"{title}, in {count(size, 'participant')}: {phrase}.")
        coupled += [text.in_a_sentence(title)] * (phrase != NOTHING)
        means = (
            pd.Series([each.fact(key) for each in own]).mean()
            for key in ("r_in_sample", "r_held_out")
        )
        significant = sum(each.fact("p") <= inference.alpha for each in own)
        row = dict(
            zip(_METRICS, (name, peak, *means, test.p_fwe.min(), size, significant), strict=True)
        )
        metrics.append(row | _add_source(result, name, title, own))
    maps.finish()
    frame = pd.DataFrame(metrics)
    about = {
        key: value for key, value in (_METRICS | source_report.COLUMNS).items() if key in frame
    }
    result.tables.insert(1, Table("metrics", "Atoms", frame, about, "eeg"))
    result.findings.insert(
        0,
        f"Of {count(len(atoms), 'EEG atom')} common to the participants, BOLD follows "
        f"{listing(coupled) if coupled else 'none'}, at {wording.threshold_words(inference)}.",
    )
    result.findings += wording.family_sentences(inference, len(atoms))
    result.methods.append(wording.inference_paragraph(inference, grid, text.family(len(atoms))))
    return result
