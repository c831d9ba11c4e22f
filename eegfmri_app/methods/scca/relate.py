"""Relating a cohort's EEG and fMRI connectomes: prediction, its test, and stable edges."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.pooling import session_means
from eegfmri_app.methods.scca import figures, text
from eegfmri_app.methods.scca.connectomes import MIN_REGIONS, Cohort
from eegfmri_app.methods.scca.geometry import Edges, Tangent, is_positive_definite
from eegfmri_app.methods.scca.networks import add_networks
from eegfmri_app.methods.scca.pmd import Views, selection_frequency
from eegfmri_app.methods.scca.prediction import Folds, Prediction, leave_one_out, residual_maker
from eegfmri_app.methods.scca.settings import FMRI, SccaSettings

DIRECTIONS = ("EEG to fMRI", "fMRI to EEG")
_DISTANCES = {
    "band": "The EEG band",
    "direction": "What predicts what",
    "distance": "From the prediction to the connectome of a participant who was left out",
    "distance_mean_baseline": "The same for the others' mean, which needs no second modality; "
    "where head motion is known, that mean is adjusted to the participant's own",
    "distance_untrained": "Between a participant's own EEG and fMRI connectomes",
}
_METRICS = _DISTANCES | {
    "gain": "The share of the mean's squared error that the prediction removes",
    "p": "Of beating the mean by chance; 1 if it is not beaten",
    "p_fwe": "The same, corrected for all bands and both directions",
    "p_shuffled": "Of the gain against shuffled participants, even if it is negative",
    "bound": "The folds' median L1 bound",
}
_EDGES = {
    "band": "The EEG band",
    "modality": "Whose edge it is: eeg or fmri",
    "first": "A region",
    "second": "Another",
    "frequency": "The share of the resamples that use it",
}
_MIN_PARTICIPANTS = 8


def _metrics(predictions: Mapping[str, Prediction], distances: pd.DataFrame) -> pd.DataFrame:
    frame = (
        distances.groupby(["band", "direction"], sort=False).mean(numeric_only=True).reset_index()
    )
    gains = np.vstack([each.gains for each in predictions.values()])
    scores = (gains - gains.mean(axis=1, keepdims=True)) / (
        gains.std(axis=1, keepdims=True) + 1e-300
    )
    beaten = (frame["distance"] < frame["distance_mean_baseline"]) & (gains[:, 0] > 0)
    shuffled, family = (
        (null >= scores[:, :1] - 1e-9).mean(axis=1) for null in (scores, scores.max(axis=0)[None])
    )
    bounds = np.repeat([np.median(each.bounds) for each in predictions.values()], 2)
    return frame.assign(
        gain=gains[:, 0],
        p=np.where(beaten, shuffled, 1),
        p_fwe=np.where(beaten, family, 1),
        p_shuffled=shuffled,
        bound=bounds,
    )


def _frequencies(
    matrices: Mapping[str, np.ndarray],
    space: type[Edges],
    motion: np.ndarray | None,
    context: Context[SccaSettings],
) -> dict[tuple[str, str], np.ndarray]:
    """For each band and modality, (regions, regions)."""
    spaces, found = {name: space(each) for name, each in matrices.items()}, {}
    adjusted = residual_maker(len(matrices[FMRI]), motion)
    vectors, layout = (
        {name: adjusted @ spaces[name].vectors(each) for name, each in matrices.items()},
        spaces[FMRI],
    )
    for band in [name for name in matrices if name != FMRI]:
        views, rng = Views.of(vectors[band], vectors[FMRI]), context.rng(f"bootstrap {band}")
        both = selection_frequency(views, context.options.resamples, rng, context.options.bound)
        for modality, values in zip(("eeg", FMRI), both, strict=True):
            upper = np.zeros(matrices[FMRI].shape[1:])
            upper[layout.rows, layout.columns] = values
            found[band, modality] = np.triu(upper, 1) + np.triu(upper, 1).T
    return found


def require_enough_participants(n: int) -> None:
    if n < _MIN_PARTICIPANTS:
        raise DataError(
            f"sCCA relates differences between people, and needs {_MIN_PARTICIPANTS}; there are "
            f"{n}.",
            "Run more participants first.",
        )


def relate(cohort: Cohort, context: Context[SccaSettings]) -> Result:
    options, subjects = context.options, list(dict.fromkeys(cohort.subjects))
    require_enough_participants(n := len(subjects))
    if len(cohort.regions) < MIN_REGIONS:
        raise DataError(f"sCCA needs {MIN_REGIONS} regions or more.", "Use a finer atlas.")
    result, definite = Result(), all(map(is_positive_definite, cohort.matrices.values()))
    space = Tangent if definite and options.geometry == "auto" else Edges
    if not definite and options.geometry == "auto":
        result.warnings.append(
            "Not every matrix is positive definite, so edges were used as they are."
        )
    matrices = {
        name: np.array([space.mean(each[np.array(cohort.subjects) == who]) for who in subjects])
        for name, each in cohort.matrices.items()
    }
    orders = np.tile(np.arange(n), (options.permutations + 1, 1))
    orders[1:] = context.rng("orders").permuted(orders[1:], axis=1)
    motion = (
        None
        if cohort.motion is None
        else session_means(zip(cohort.subjects, cohort.motion, strict=True))
    )
    fmri, predictions, rows = Folds(matrices[FMRI], space), {}, []
    for band in [name for name in matrices if name != FMRI]:
        own = predictions[band] = leave_one_out(
            Folds(matrices[band], space),
            fmri,
            orders,
            options.components,
            options.bound,
            context.rng(band),
            motion,
        )
        untrained = list(map(fmri.spaces[0].distance, matrices[band], matrices[FMRI]))
        rows += [
            (who, band, direction, own.distances[way, at], own.baselines[way, at], untrained[at])
            for way, direction in enumerate(DIRECTIONS)
            for at, who in enumerate(subjects)
        ]
    by_person = {"participant": "Who was left out"} | _DISTANCES
    distances = pd.DataFrame(rows, columns=list(by_person))
    metrics, frequencies = (
        _metrics(predictions, distances),
        _frequencies(matrices, space, motion, context),
    )
    edges = pd.DataFrame(
        [
            (*key, cohort.regions[row], cohort.regions[column], values[row, column])
            for key, values in frequencies.items()
            for row, column in np.argwhere(np.triu(values) >= min(options.stable_above, 0.5))
        ],
        columns=list(_EDGES),
    ).sort_values("frequency", ascending=False, kind="stable")
    stable, good = (
        edges[edges["frequency"] >= options.stable_above],
        set(metrics["band"][metrics["p_fwe"] <= context.inference.alpha]),
    )
    result.findings += text.findings(
        metrics, stable, n, context.inference.alpha, motion is not None
    )
    result.methods.append(
        text.group_paragraph(options, n, len(cohort.regions), space is Tangent, motion is not None)
    )
    result.tables += [
        Table("metrics", "Prediction", metrics, _METRICS, "eeg"),
        Table("edges", "Edges that half of the resamples use", edges, _EDGES, section=None),
        Table("distances", "Each participant's distances", distances, by_person, section=None),
    ]
    label = "Affine-invariant distance" if space is Tangent else "Euclidean distance"
    caption = (
        "Means over the participants, with standard errors. Only a prediction below the "
        "training mean has learnt anything."
    )
    result.figures.append(
        Figure(
            "distances", "maps", "Distances by band", caption, figures.distances(distances, label)
        )
    )
    shown = {
        f"{band}: {side} edges": values * (values >= options.stable_above)
        for (band, side), values in frequencies.items()
        if band in good
    }
    add_networks(result, cohort, {name: space.mean(each) for name, each in matrices.items()}, shown)
    return result
