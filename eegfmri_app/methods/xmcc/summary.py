"""What both stages put into their result: maps, findings, tables and figures."""

from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.core.words import listing
from eegfmri_app.eeg.montage import find_channel
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.maps import NOTHING, MapReport
from eegfmri_app.methods.pooling import named_channel
from eegfmri_app.methods.wording import (
    COMPARISON_SENTENCE,
    comparison_words,
    inference_warnings,
    task_scope,
    threshold_words,
)
from eegfmri_app.methods.xmcc import figures, text
from eegfmri_app.methods.xmcc.analysis import Concatenation, Selection
from eegfmri_app.methods.xmcc.coefficients import muc_of_correlation
from eegfmri_app.methods.xmcc.settings import XmccSettings
from eegfmri_app.stats.permutation import MapTest

_OCCIPITAL = ("O1", "Oz", "O2")
_METRICS = {
    "n_predictors": "Size of the subset",
    "feature": "The feature whose best subset of this size predicts the target best",
    "channels": "That subset",
    "lag": "Seconds by which BOLD follows the EEG; for a group, the participants' median",
    "xmcc": "Normalised xMCC, as the root mean square over the target's voxels; in sample",
    "mse": "Mean squared error over the target, with BOLD scaled to variance 1",
    "mcc": "Multivariate correlation among the subset's channels",
    "search": "exact, or beam where the subset may not be the very best",
    "selected": "Whether the stopping rule kept this subset",
}
_CHANNELS = {
    "channel": "EEG channel",
    "cluster": "Its cluster; a subset takes at most one channel from each",
    "xmcc_alone": "Normalised xMCC over the target, of the selected feature at this channel alone",
    "pca_loading": "Its weight in the selected feature's first principal component",
    "selected": "Whether it is one of the predictors",
}


class Summary:
    def __init__(
        self,
        result: Result,
        maps: MapReport,
        data: Concatenation,
        selection: Selection,
        context: Context[XmccSettings],
    ) -> None:
        self._result, self._maps, self._data = result, maps, data
        self._selection, self._context = selection, context
        options = context.options
        self._channels = list(data.recordings[0].channels)
        self._loadings = data.first_components()
        self._lags = [options.lags[each.lag_of_draw[0]] for each in data.recordings]
        self.feature = options.features[selection.feature[0]]
        self._finding = ""
        self._controls: list[str] = []

    def _names(self, rows: np.ndarray) -> list[str]:
        return [self._channels[row] for row in np.sort(rows)]

    def outline(self) -> dict[str, Any]:
        return {
            "volumes": sum(each.n_volumes for each in self._data.recordings),
            "feature": self.feature,
            "channels": ", ".join(self._names(self._selection.chosen)),
            "lag": float(np.median(self._lags)),
            "finding": self._finding,
        }

    def add_eeg_map(self, test: MapTest) -> None:
        options, inference = self._context.options, self._context.inference
        recordings = self._data.recordings
        has_task = any(each.beyond_task for each in recordings)
        scope = task_scope(inference, has_task)
        pooled = " in the concatenated participants" if len(recordings) > 1 else ""
        self._finding = self._maps.add(
            "eeg",
            "r",
            test,
            title="EEG-BOLD coupling",
            question=f"Where do the selected EEG predictors explain BOLD{scope}{pooled}? "
            "Normalised xMCC is a multiple correlation and has no sign.",
            symbol="r",
        )
        best = "predictors that came closest" if self._finding == NOTHING else "best predictors"
        self._result.findings.append(
            f"EEG-BOLD coupling{scope}{pooled}, at {threshold_words(inference)}: {self._finding}. "
            f"The {best} were {text.feature_words(self.feature, options)} at "
            f"{listing(self._names(self._selection.chosen))}, {text.lag_words(self._lags)} earlier."
        )
        self._result.warnings += inference_warnings(inference)
        self._result.warnings += text.caveats(options, inference, recordings)

    def add_controls(self, eeg: MapTest) -> None:
        """The paper's control analyses: BOLD alone, PRE, and two simpler predictors."""
        context, data, selection = self._context, self._data, self._selection
        seed = int(context.rng("jitter").integers(2**32))
        if task := data.task_test(
            context.options.task_jitter, context.inference.permutations, seed
        ):
            phrase = self._maps.add(
                "task",
                "r",
                task,
                title="BOLD alone",
                question="Where does BOLD follow the task, whatever the EEG does?",
                symbol="r",
            )
            self._result.findings.append(f"BOLD against the task alone: {phrase}.")
            self._controls.append(text.task_sentence(context.options, context.inference))
        if pre := data.pre_test(selection, eeg):
            phrase = self._maps.add(
                "pre",
                "effect",
                pre,
                title="Proportional reduction of error",
                question="What share of the task model's error do the EEG predictors remove?",
                symbol="PRE",
            )
            if not context.inference.task_covariates:  # otherwise it repeats the main finding
                self._result.findings.append(f"What the EEG adds to the task (PRE): {phrase}.")
            self._controls.append(text.PRE_SENTENCE)
        self._compare("eegPca", "first principal component", self._loadings, eeg)
        if fixed := self._fixed_channels():
            weights = np.isin(self._channels, fixed) / len(fixed)
            self._compare("eegFixed", f"mean of {listing(fixed)}", weights, eeg)
        self._controls.append(COMPARISON_SENTENCE)

    def _fixed_channels(self) -> list[str]:
        given = self._context.options.fixed_channels
        if given is not None:
            return [named_channel(name, self._channels, "xmcc.fixed_channels") for name in given]
        found = [match for name in _OCCIPITAL if (match := find_channel(name, self._channels))]
        if not found:
            self._result.warnings.append(
                "There is no O1, Oz or O2, so no fixed-channel map. Set xmcc.fixed_channels."
            )
        return found

    def _compare(self, contrast: str, predictor: str, weights: np.ndarray, eeg: MapTest) -> None:
        test = self._data.combination_test(self._selection, weights)
        phrase = self._maps.add(
            contrast,
            "r",
            test.only_after(eeg.p_fwe.min(), eeg.q.min()),
            title=f"Comparison: the {predictor}",
            question=f"What does the same feature's {predictor} find, with no channel selection?",
            symbol="r",
        )
        phrase = comparison_words(phrase, eeg, self._context.inference)
        self._result.findings.append(f"For comparison, the feature's {predictor}: {phrase}.")
        self._controls.append(f"The selected feature's {predictor} was mapped for comparison.")

    def _metrics(self) -> pd.DataFrame:
        selection = self._selection
        curves = np.array([path.explained for path in selection.paths])
        rows = []
        for last in np.flatnonzero(np.isfinite(curves).any(axis=0)):
            feature = int(np.argmax(curves[:, last]))
            subset = selection.paths[feature].subsets[last, : last + 1]
            explained = float(np.clip(curves[feature, last], 0, 1))
            muc = muc_of_correlation(selection.correlations[feature][np.ix_(subset, subset)])
            rows.append(
                (
                    last + 1,
                    self._context.options.features[feature],
                    ", ".join(self._names(subset)),
                    float(np.median(self._lags)),
                    explained**0.5,
                    1 - explained,
                    max(1 - muc**2, 0) ** 0.5 if last else 0.0,
                    "exact" if last < selection.exact_sizes else "beam",
                    last + 1 == len(selection.chosen),
                )
            )
        return pd.DataFrame(rows, columns=list(_METRICS))

    def add_selection(self, mean_features: np.ndarray) -> None:
        selection, options = self._selection, self._context.options
        feature = selection.feature[0]
        alone = np.sqrt(selection.single[feature])
        chosen = np.isin(np.arange(len(self._channels)), selection.chosen)
        columns = [self._channels, selection.clusters + 1, alone, self._loadings[feature], chosen]
        channels = pd.DataFrame(dict(zip(_CHANNELS, columns, strict=True)))
        self._result.tables += [
            Table("metrics", "Best subset of each size", self._metrics(), _METRICS),
            Table("components", "Channels", channels, _CHANNELS, section=None),
        ]
        positions = self._data.recordings[0].positions
        label = text.FEATURE_NAMES[self.feature]
        self._result.figures += [
            Figure(
                "topographies",
                "eeg",
                f"Topographies of the selected feature, {label}",
                "Its mean over the volumes, how well each channel alone predicts the target, and "
                "its first principal component. Seen from above, nose up.",
                figures.topographies(
                    self.feature,
                    mean_features[feature],
                    alone,
                    self._loadings[feature],
                    positions,
                    self._channels,
                ),
            ),
            Figure(
                "selection",
                "eeg",
                "Channel clusters and the selection",
                "Left: lines join the channels of a cluster, and the selected ones are ringed. "
                "Right: the error left by the best subset of each size. It is measured in "
                "sample, so it falls even without coupling; the maps' null allows for that.",
                figures.selection(selection, options.features, positions, self._channels),
            ),
        ]

    def paragraphs(self) -> list[str]:
        options, recordings = self._context.options, self._data.recordings
        return [
            text.selection_paragraph(
                options, self._selection, self._lags, self._data.thins(options)
            ),
            text.null_paragraph(options, recordings, len(self._selection.feature) - 1),
            " ".join(self._controls),
        ]
