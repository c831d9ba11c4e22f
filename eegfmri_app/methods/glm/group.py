"""The GLM for a group: one sample, and two samples or a covariate from participants.tsv."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import Result, StatMap, StoredResult, Table
from eegfmri_app.core.words import count, listing
from eegfmri_app.errors import DataError
from eegfmri_app.methods import wording
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.glm import text
from eegfmri_app.methods.glm.labels import plain_label
from eegfmri_app.methods.glm.settings import GlmSettings
from eegfmri_app.methods.maps import MapReport
from eegfmri_app.methods.pooling import PRIOR_DOF, by_participant, shared_grid, shared_names
from eegfmri_app.stats.group import regression_test, sign_flip_test, two_sample_test, z_from_t
from eegfmri_app.stats.linear import reciprocal
from eegfmri_app.stats.permutation import MapTest, together

_MIN_GROUP = 3
_SMALL_GROUP = 5
_METRICS = {
    "regressor": "Its name",
    "participants": "Participants in its one-sample test",
    "vif": "The median of its variance inflation over the participants",
    "max_vif": "The largest",
}


@dataclass(frozen=True, eq=False)
class Between:
    """A model of how participants differ."""

    included: np.ndarray  # (participants,)
    tested: np.ndarray  # (included,)
    covariates: np.ndarray  # (included, columns)
    meaning: str
    two_groups: bool
    sentence: str  # for the methods text
    warnings: list[str]


def _levels(values: pd.Series) -> list[Any]:
    """In the order of the alphabet, whatever their letter case and accents."""
    if pd.api.types.is_numeric_dtype(values):
        return sorted(set(values))
    return sorted(set(values), key=lambda name: unicodedata.normalize("NFKD", name).casefold())


def _coded(values: pd.Series) -> pd.DataFrame:
    """Numbers as they are; other values as one column for each level but the first."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_frame()
    return pd.get_dummies(values, dtype=float)[_levels(values)[1:]]


def _between(subjects: Sequence[str], context: Context[GlmSettings], name: str) -> Between:
    columns = [name, *context.options.group_covariates]
    table = context.inputs.participants(columns).reindex(subjects)
    included = table.notna().all(axis=1).to_numpy()
    if not included.any():
        raise DataError(
            f"participants.tsv gives {listing(columns)} for none of "
            f"{listing((f'sub-{each}' for each in subjects), most=3)}.",
            "Its participant_id must match the folders' names.",
        )
    tested, *others = (_coded(table[included].iloc[:, index]) for index in range(len(columns)))
    values = table[included].iloc[:, 0]
    levels = _levels(values)
    covariates = np.column_stack([np.ones(len(tested)), *others]).astype(float)
    if tested.shape[1] != 1 or len(levels) < 2:
        raise DataError(
            f"The column '{name}' of participants.tsv has the values {listing(levels)}.",
            "glm.group_effect needs two groups, or numbers; choose with --participant-label, and "
            "write n/a where a value is missing.",
        )
    design = np.column_stack([tested, covariates])
    if (
        np.linalg.matrix_rank(design) <= np.linalg.matrix_rank(covariates)
        or len(design) < design.shape[1] + 2
    ):
        raise DataError(
            f"With {count(len(design), 'participant')}, '{name}' cannot be told from the rest.",
            "Use fewer glm.group_covariates, or more participants.",
        )
    numeric = pd.api.types.is_numeric_dtype(values)
    sizes = values.value_counts()
    two_groups = len(levels) == 2
    meaning = f"the slope on {name} (n = {len(values)})"
    if not numeric:
        meaning = " minus ".join(f"{level} (n = {sizes[level]})" for level in levels[::-1])
    if two_groups and sizes.min() < _MIN_GROUP:
        raise DataError(
            f"A group of '{name}' has {count(sizes.min(), 'participant')}, too few to tell its "
            f"variance; {_MIN_GROUP} are needed.",
            "Add participants, or leave glm.group_effect out.",
        )
    codings = [
        f"{column} (as a slope)"
        if pd.api.types.is_numeric_dtype(table[column])
        else f"{column} (as {count(coded.shape[1] + 1, 'group')})"
        for column, coded in zip(columns[1:], others, strict=True)
    ]
    sentence = text.between_sentence(meaning, codings, two_groups)
    warnings = [
        f"In participants.tsv, '{level}' under '{column}' was taken for a group. If it means that "
        "the value is missing, write n/a."
        for column, own in table[included].items()
        for level in _levels(own)
        if str(level).lower() in ("na", "nan", "null")
    ]
    if two_groups and sizes.min() < _SMALL_GROUP:
        warnings.append(
            f"With fewer than {_SMALL_GROUP} participants in a group, the test between groups "
            "can err twice as often as stated, or more."
        )
    if not included.all():
        left_out = listing(f"sub-{subject}" for subject in table.index[~included])
        warnings.append(f"Not in the test of {name}, for lack of a value: {left_out}.")
    return Between(
        included, tested.to_numpy(float)[:, 0], covariates, meaning, two_groups, sentence, warnings
    )


def _metrics(results: Sequence[StoredResult], names: Sequence[str], n: int) -> pd.DataFrame:
    vifs: Mapping[str, list[float]] = {
        name: [each.facts["vif"][each.facts["regressors"].index(name)] for each in results]
        for name in names
    }
    rows = [(name, n, float(np.median(own)), max(own)) for name, own in vifs.items()]
    return pd.DataFrame(rows, columns=list(_METRICS))


def _one_sample(
    results: Sequence[StoredResult], name: str, grid: Grid, context: Context[GlmSettings]
) -> tuple[MapTest, np.ndarray]:
    """The test, as z, and the mean effect. Every regressor gets the same signs."""
    effects, variances = (
        by_participant(results, kind + name, grid) for kind in ("effect", "variance")
    )
    test = sign_flip_test(
        effects,
        prior_dof=PRIOR_DOF,
        prior_variance=variances.mean(axis=0),
        permutations=context.inference.permutations,
        seed=context.rng("signs"),
    )
    mean, n = effects.mean(axis=0), len(effects)
    z = z_from_t(mean * np.sqrt(n) * reciprocal(effects.std(axis=0, ddof=1)), n - 1)
    return replace(test, statistic=z), mean


def _difference(
    effects: np.ndarray, between: Between, context: Context[GlmSettings]
) -> tuple[MapTest, np.ndarray]:
    """The test, as z, and the slope. Every regressor gets the same draws."""
    test, slope, dof = (two_sample_test if between.two_groups else regression_test)(
        effects[between.included],
        between.tested,
        between.covariates,
        permutations=context.inference.permutations,
        seed=context.rng("between"),
    )
    return replace(test, statistic=z_from_t(test.statistic, dof)), slope


def plan(
    results: Sequence[StoredResult], context: Context[GlmSettings]
) -> tuple[list[str], Between | None, list[str]]:
    """The labels of the regressors that all have, the model of `group_effect`, and warnings."""
    subjects = list(dict.fromkeys(each.subject for each in results))
    if len(subjects) < 2:
        raise DataError(
            "A group GLM needs two participants or more.", "Run more participants first."
        )
    labels, warnings = shared_names(results, "regressors")
    if not labels:
        raise DataError(
            "The participants have no regressor in common.",
            "Run them again with one settings file.",
        )
    if not context.options.group_effect:
        return labels, None, warnings
    between = _between(subjects, context, context.options.group_effect)
    return labels, between, warnings + between.warnings


def analyse(results: Sequence[StoredResult], context: Context[GlmSettings]) -> Result:
    options, inference = context.options, context.inference
    names, between, notes = plan(results, context)
    grid, warnings = shared_grid({each.label: each.grid() for each in results})
    result = Result(grid, warnings=[*warnings, *wording.inference_warnings(inference), *notes])
    subjects = {each.subject for each in results}
    titles = {label: name for name, label in options.labels.items()}

    maps, phrases, n = MapReport(result, grid, inference), {}, len(subjects)
    means = [_one_sample(results, name, grid, context) for name in names]
    for name, test, (_, mean) in zip(
        names, together([own for own, _ in means]), means, strict=True
    ):
        question = "Where do the participants' effects consistently have one sign?"
        title = titles.get(name, name)
        phrases[title] = maps.add(name, "z", test, title=title, question=question, symbol="z")
        about = f"{title}: the participants' mean effect."
        result.maps.append(StatMap(name, "effect", mean, about))
    scope = wording.family_sentences(inference, len(names))
    if between:
        slopes = [
            _difference(by_participant(results, f"effect{name}", grid), between, context)
            for name in names
        ]
        tests = together([own for own, _ in slopes])
        for name, test, (_, slope) in zip(names, tests, slopes, strict=True):
            label = f"{name}By{plain_label(options.group_effect or '').capitalize()}"
            title = f"{titles.get(name, name)} [{between.meaning}]"
            question = f"Where does the effect depend on {options.group_effect}?"
            phrases[title] = maps.add(label, "z", test, title=title, question=question, symbol="z")
            result.maps.append(StatMap(label, "effect", slope, f"{title}."))
        scope.append(f"The test of {options.group_effect} has its own threshold, of the same kind.")
    maps.finish()
    result.tables.append(
        Table("metrics", "Regressors", _metrics(results, names, n), _METRICS, "eeg")
    )
    result.findings += text.findings(phrases, f" across {count(n, 'participant')}", inference)
    result.findings += scope
    result.methods += [
        text.group_paragraph(options) + (f" {between.sentence}" if between else ""),
        wording.inference_paragraph(inference, grid, text.family(len(names))),
    ]
    return result
