"""Selection and maps for recordings laid end to end: one participant's, or the group's."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from eegfmri_app.eeg.montage import neighbours
from eegfmri_app.errors import DataError
from eegfmri_app.methods.xmcc.clustering import cluster_channels
from eegfmri_app.methods.xmcc.recording import Model, Recording
from eegfmri_app.methods.xmcc.selection import NO_CHANNEL, Path, SubsetSearch, stopping_size
from eegfmri_app.methods.xmcc.settings import XmccSettings
from eegfmri_app.stats.correlation import Segment, concatenated_test
from eegfmri_app.stats.linear import project_out, unit_residuals
from eegfmri_app.stats.permutation import MapTest

# A target that is searched voxel by voxel, or shared by a group, is thinned to this many voxels.
MOST_TARGET_VOXELS = 2000
_BATCH_FLOATS = 2**23
_DRAWS_FOR_A_MEAN = 300
_OBSERVED = np.zeros(1, dtype=int)


@dataclass(frozen=True, eq=False)
class Selection:
    """What was chosen, in the data (draw 0) and in every draw of the null."""

    clusters: np.ndarray  # (channels,)
    exact_sizes: int
    correlations: np.ndarray  # (features, channels, channels), observed
    single: np.ndarray  # (features, channels) variance that each explains alone, observed
    paths: Sequence[Path]  # for each feature, observed
    feature: np.ndarray  # (draws,)
    channels: np.ndarray  # (draws, sizes), padded with NO_CHANNEL
    explained: np.ndarray  # (draws,)

    @property
    def chosen(self) -> np.ndarray:
        return np.sort(self.channels[0][self.channels[0] != NO_CHANNEL])


def batches(n_draws: int, floats_per_draw: int) -> Iterator[np.ndarray]:
    size = max(1, _BATCH_FLOATS // floats_per_draw)
    for start in range(0, n_draws, size):
        yield np.arange(start, min(start + size, n_draws))


def target_factor(recording: Recording) -> np.ndarray:
    """T (volumes, at most volumes) with T T' the mean of y y' over the target's voxels."""
    bold = recording.bold()[:, recording.target] * recording.main.voxel_scale[recording.target]
    bold /= np.sqrt(bold.shape[1], dtype=np.float32)
    if bold.shape[1] <= len(bold):
        return bold
    values, vectors = np.linalg.eigh((bold @ bold.T).astype(float))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)), dtype=np.float32)


def _best_explained(cross: np.ndarray, share: float) -> np.ndarray:
    """Cut (draws, features, channels, voxels) to the voxels that one predictor explains best.

    The mean over a whole brain hardly notices a small region. It follows chance correlations
    with the few fluctuations that all voxels share, and then picks the wrong feature.
    """
    n_voxels = cross.shape[-1]
    n_kept = math.ceil(share * n_voxels)
    strength = np.maximum(cross.max(axis=(1, 2)), -cross.min(axis=(1, 2)))
    best = np.argpartition(strength, -n_kept, axis=1)[:, -n_kept:]
    return np.take_along_axis(cross, best[:, None, None], axis=3) * math.sqrt(n_voxels / n_kept)


class Concatenation:
    """Recordings on one grid and one set of channels, and a joint null for them.

    `draws` is (joint draws, recordings): which of its own surrogates each recording takes.
    """

    def __init__(self, recordings: Sequence[Recording], draws: np.ndarray) -> None:
        self.recordings = recordings
        self._draws = draws
        lengths = np.array([recording.n_volumes for recording in recordings])
        self._weights = (lengths / lengths.sum()).astype(np.float32)
        self._n_features, self._n_channels = recordings[0].main.series.shape[2:]

    def _is_exact(self, options: XmccSettings) -> bool:
        return len(self.recordings) == 1 and options.searched_share == 1

    def thins(self, options: XmccSettings) -> bool:
        """Whether the selection sees only a sample of the target's voxels."""
        return not self._is_exact(options) and self.recordings[0].target.sum() > MOST_TARGET_VOXELS

    def _targets(self, options: XmccSettings) -> list[np.ndarray]:
        if self._is_exact(options):
            return [target_factor(self.recordings[0])]
        voxels = np.flatnonzero(self.recordings[0].target)
        thinned = np.linspace(0, len(voxels) - 1, min(len(voxels), MOST_TARGET_VOXELS))
        voxels = voxels[thinned.round().astype(int)]
        return [
            each.bold()[:, voxels] * (each.main.voxel_scale[voxels] / len(voxels) ** 0.5)
            for each in self.recordings
        ]

    def _moments(
        self, draws: np.ndarray, targets: Sequence[np.ndarray], share: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The search's matrices A and B, each (draws, features, channels, channels)."""
        shape = (len(draws), self._n_features, self._n_channels)
        a = np.zeros((*shape, self._n_channels), dtype=np.float32)
        cross = np.empty(0)
        for index, (recording, target) in enumerate(zip(self.recordings, targets, strict=True)):
            predictors = recording.predictors(recording.main, self._draws[draws, index])
            rows = np.ascontiguousarray(predictors.transpose(0, 2, 1)).reshape(*shape, -1)
            weighted = self._weights[index] * rows
            a += weighted @ rows.swapaxes(2, 3)
            product = (weighted.reshape(-1, len(target)) @ target).reshape(*shape, -1)
            cross = np.add(cross, product, out=product) if index else product
        if share < 1:
            cross = _best_explained(cross, share)
        return a, cross @ cross.swapaxes(2, 3)

    def select(self, options: XmccSettings) -> Selection:
        """Choose the feature and the channels, again in every draw unless that is turned off."""
        share, targets = options.searched_share, self._targets(options)
        (correlations,), (products,) = self._moments(_OBSERVED, targets, share)
        # Clusters depend on the EEG alone, which the null leaves as it is.
        adjacent = neighbours(self.recordings[0].positions)
        clusters = cluster_channels(correlations.astype(float), adjacent, options.cluster_scale)
        search = SubsetSearch(
            clusters, options.max_predictors, options.exact_limit, options.beam_width
        )
        n_draws = len(self._draws)
        feature, explained = np.empty(n_draws, dtype=int), np.empty(n_draws)
        channels = np.empty((n_draws, search.sizes), dtype=int)
        widest = max(self._n_channels, *(size for target in targets for size in target.shape))
        floats = self._n_features * self._n_channels * widest
        fewest = 1
        for draws in batches(n_draws if options.reselect else 1, floats):
            for draw, a, b in zip(draws, *self._moments(draws, targets, share), strict=True):
                paths = [search.run(*pair) for pair in zip(a, b, strict=True)]
                curves = np.array([path.explained for path in paths])
                best = curves.max(axis=0)
                # Real coupling in one place can call for many predictors, and those raise r
                # everywhere else by chance. So no draw takes fewer than the data did.
                size = max(
                    stopping_size(best, options.min_gain), min(fewest, np.isfinite(best).sum())
                )
                last = size - 1
                feature[draw] = np.argmax(curves[:, last])
                channels[draw] = paths[feature[draw]].subsets[last]
                explained[draw] = curves[feature[draw], last]
                if draw == 0:
                    observed, fewest = paths, size
        if not np.isfinite(explained[0]):
            raise DataError(
                "No EEG feature varies from volume to volume once the covariates are removed.",
                "Check that the EEG holds a signal, and xmcc.features.",
            )
        if not options.reselect:
            feature[1:], channels[1:], explained = feature[0], channels[0], explained[:1]
        single = np.diagonal(products, axis1=1, axis2=2)
        return Selection(
            clusters,
            search.exact_sizes,
            correlations,
            single,
            observed,
            feature,
            channels,
            explained,
        )

    def _test(self, models: Sequence[Model], columns: np.ndarray) -> MapTest:
        def predictors(index: int, draws: np.ndarray) -> np.ndarray:
            own = self._draws[draws, index]
            return self.recordings[index].predictors(models[index], own, columns[draws])

        def bold(index: int) -> np.ndarray:
            return self.recordings[index].bold() * models[index].voxel_scale

        # One recording stays in memory; several are read again as their turn comes.
        read: Callable[[int], np.ndarray] = cache(bold) if len(models) == 1 else bold
        segments = [
            Segment(recording.n_volumes, partial(predictors, index), partial(read, index))
            for index, recording in enumerate(self.recordings)
        ]
        return concatenated_test(segments, len(columns))

    def _columns(self, selection: Selection) -> np.ndarray:
        channels = selection.channels[:, (selection.channels != NO_CHANNEL).any(axis=0)]
        flat = selection.feature[:, None] * self._n_channels + channels
        return np.where(channels == NO_CHANNEL, NO_CHANNEL, flat)

    def eeg_test(self, selection: Selection) -> MapTest:
        return self._test([each.main for each in self.recordings], self._columns(selection))

    def excess(self, selection: Selection, eeg: MapTest) -> np.ndarray:
        """r above its null mean, which is what can be tested across participants.

        The null with its selection is the right one if nothing is coupled. If something is, the
        other voxels face fixed predictors, whose null may lie higher. The larger mean serves both.
        """
        fixed = Concatenation(
            [
                replace(each, lag_of_draw=np.full_like(each.lag_of_draw, each.lag_of_draw[0]))
                for each in self.recordings
            ],
            self._draws[:_DRAWS_FOR_A_MEAN],
        )
        columns = self._columns(selection)[np.zeros(len(fixed._draws), dtype=int)]
        plain = fixed._test([each.main for each in self.recordings], columns)
        return np.asarray(eeg.statistic - np.maximum(eeg.null_mean, plain.null_mean))

    def pre_test(self, selection: Selection, eeg: MapTest) -> MapTest | None:
        """PRE is the squared multiple correlation once the task model is projected out."""
        models = [each.beyond_task for each in self.recordings if each.beyond_task]
        if len(models) < len(self.recordings):
            return None
        same = all(each.beyond_task is each.main for each in self.recordings)
        test = eeg if same else self._test(models, self._columns(selection))
        return replace(test, statistic=test.statistic**2)

    def first_components(self) -> np.ndarray:
        """Loadings (features, channels) of each feature's first spatial principal component."""
        covariance = np.zeros((self._n_features, self._n_channels, self._n_channels))
        for weight, each in zip(self._weights, self.recordings, strict=True):
            series = each.main.series[each.lag_of_draw[0]].transpose(1, 0, 2)
            residuals = project_out(series.astype(float), each.main.covariates)
            own = residuals.swapaxes(1, 2) @ residuals
            total = np.trace(own, axis1=1, axis2=2)[:, None, None]
            covariance += weight * own / np.where(total > 0, total, 1)
        loadings = np.linalg.eigh(covariance)[1][..., -1]
        return np.asarray(loadings * np.where(loadings.sum(axis=1, keepdims=True) < 0, -1, 1))

    def combination_test(self, selection: Selection, weights: np.ndarray) -> MapTest:
        """Test one weighted sum of channels, (features, channels), of the selected feature."""
        models = [
            replace(
                each.main,
                series=(each.main.series * weights).sum(axis=3, keepdims=True, dtype=np.float32),
            )
            for each in self.recordings
        ]
        return self._test(models, selection.feature[:, None])

    def task_test(self, jitter: float, permutations: int, seed: int) -> MapTest | None:
        """BOLD against the canonical response to the events, with jittered onsets as the null."""
        stimuli = [each.stimuli for each in self.recordings if each.stimuli]
        if len(stimuli) < len(self.recordings):
            return None

        # The test asks twice for each batch of draws.
        @lru_cache(maxsize=len(stimuli))
        def jittered(index: int, first: int, last: int) -> np.ndarray:
            each, n_events = self.recordings[index], len(stimuli[index].events)
            draws = np.arange(first, last + 1)
            shifts = np.array(
                [
                    np.random.default_rng([seed, index, int(d)]).uniform(-1, 1, n_events)
                    for d in draws
                ]
            )
            shifts *= jitter * (draws > 0)[:, None]
            regressors = stimuli[index].regressors(each.surrogates.run_lengths, shifts)
            return unit_residuals(regressors[:, :, None], each.nuisance).astype(np.float32)

        def predictors(index: int, draws: np.ndarray) -> np.ndarray:
            return jittered(index, draws[0], draws[-1])

        segments = [
            Segment(each.n_volumes, partial(predictors, index), each.bold)
            for index, each in enumerate(self.recordings)
        ]
        return concatenated_test(segments, permutations + 1, signed=True)
