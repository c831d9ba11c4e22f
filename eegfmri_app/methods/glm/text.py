"""The GLM's findings and methods text."""

from collections.abc import Mapping, Sequence

import pandas as pd

from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.core.words import count, listing
from eegfmri_app.methods import wording
from eegfmri_app.methods.glm.designs import Designs
from eegfmri_app.methods.glm.settings import GlmSettings
from eegfmri_app.methods.maps import NOTHING
from eegfmri_app.methods.pooling import PRIOR_DOF
from eegfmri_app.stats.surrogates import Surrogates

_HRF = "convolved with the canonical HRF (Friston et al., 1998)"


def family(n_regressors: int) -> str:
    return "the maps of all regressors" * (n_regressors > 1)


def null_words(null: Surrogates, by_trial: bool) -> str:
    words = wording.null_words(null.model).replace(" of the volumes", "")
    return f"{count(len(null) - 1, 'draw')} by {words}{', among the trials' if by_trial else ''}"


def findings(phrases: Mapping[str, str], scope: str, inference: InferenceSettings) -> list[str]:
    found = {name: phrase for name, phrase in phrases.items() if phrase != NOTHING}
    nothing = [name for name in phrases if name not in found]
    threshold = wording.threshold_words(inference)
    # With the extent, so that one stray voxel among several maps does not read like a finding.
    extents = [
        f"{name} ({phrase.partition(' in ')[0].replace('significant ', '')})"
        for name, phrase in found.items()
    ]
    sentences = [f"BOLD follows {listing(extents)}{scope}, at {threshold}."]
    sentences += [f"{name}: {phrase}." for name, phrase in found.items()]
    if not found:
        sentences = [f"No voxel is significant for {listing(nothing)}{scope}, at {threshold}."]
    elif nothing:
        sentences.append(f"No significant voxel for {listing(nothing)}.")
    return sentences


def model_paragraph(
    options: GlmSettings,
    inference: InferenceSettings,
    metrics: pd.DataFrame,
    has_task: bool,
    designs: Designs,
) -> str:
    regressors = listing(
        (f"{row.regressor} ({row.description})" for row in metrics.itertuples()), 99
    )
    shapes = {
        "canonical": _HRF,
        "derivatives": f"{_HRF} and its time and dispersion derivatives",
        "lags": f"entered at lags of {listing((f'{lag:g}' for lag in options.lags), 30)} s",
    }[options.hrf]
    sentences = [
        f"An EEG-informed GLM was fitted to {count(sum(designs.run_lengths), 'volume')} of "
        f"{count(len(designs.runs), 'run')} with nilearn (Abraham et al., 2014). The regressors, "
        f"{'in one model' if options.joint else 'each in a model of its own'}, were {regressors}."
    ]
    given = () if options.convolve_columns else options.columns
    if len(given) < len(metrics):
        who = f"All but {listing(given)}" if given else "They"
        sentences.append(
            f"{who} were {shapes} at high time resolution, and sampled at the volumes."
        )
    if options.hrf == "lags":
        sentences.append("z is that of the F test over the lags, with the sign of their sum.")
    if options.chosen_bands:
        sentences.append("Power was interpolated over bad EEG and censored volumes.")
    if options.erp or options.modulators:
        sentences.append(
            "Modulators were centred within each run and condition, scaled within each condition, "
            "and entered beside the onsets."
        )
    covariates = ["the nuisance model"]
    if has_task and inference.task_covariates:
        covariates.append("the task's responses")
    if any(name.startswith("run_start") for name in designs.covariates[0]):
        covariates.append("the response to the run's start")
    if "displacement_convolved" in designs.covariates[0]:
        covariates.append("the convolved framewise displacement")
    noise = "white" if options.noise_model == "ols" else f"AR({options.noise_model[2:]})"
    sentences.append(
        f"The covariates were {listing(covariates)}. Noise was taken as {noise}, and runs were "
        "combined as fixed effects. Each regressor's partial correlation"
        f"{'' if noise == 'white' else ' in AR(1)-whitened data'} was tested two-sided, against "
        f"{listing(dict.fromkeys(metrics['null']))}."
    )
    return " ".join(sentences)


def group_paragraph(options: GlmSettings) -> str:
    paragraph = (
        "The participants' effects, averaged over sessions, entered a one-sample t test, which "
        "gave z. Its p came from two-sided sign flips of a t statistic whose variance was "
        f"moderated by the first-level variance, weighted as {PRIOR_DOF} degrees of freedom."
    )
    return paragraph + " An effect was the sum over the lags." * (options.hrf == "lags")


def between_sentence(meaning: str, covariates: Sequence[str], two_groups: bool) -> str:
    adjusted = f", adjusted for {listing(covariates)}" if covariates else ""
    how = (
        "with a variance for each participant (Welch's t, or its sandwich form) and sign flips of "
        "the residuals"
        if two_groups
        else "by permuting residuals (Freedman and Lane, 1983)"
    )
    return f"A linear model tested {meaning}{adjusted}, two-sided, {how}."
