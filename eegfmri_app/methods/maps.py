"""From a tested map to its files, figure, clusters and sentence."""

import numpy as np
import pandas as pd

from eegfmri_app.bold import clusters
from eegfmri_app.core.grid import Grid, is_mni
from eegfmri_app.core.result import Figure, Result, Stat, StatMap, Table
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.core.words import count
from eegfmri_app.plots.brain import brain_map
from eegfmri_app.stats.permutation import MapTest

NOTHING = "no significant voxel"
_CORRECTIONS = {
    "fwe": "family-wise p ≤ {:g}",
    "fdr": "false discovery rate q ≤ {:g}",
    "none": "uncorrected p ≤ {:g}",
}
_NULL_MODELS = {
    "shift": "circular shifts within each run",
    "phase": "amplitude-adjusted phase randomisation within each run",
    "shuffle": "shuffles of the volumes within each run",
}


def threshold_words(inference: InferenceSettings) -> str:
    return _CORRECTIONS[inference.correction].format(inference.alpha)


def null_words(model: str) -> str:
    return _NULL_MODELS[model]


def inference_warnings(inference: InferenceSettings) -> list[str]:
    warnings = []
    if inference.null_model == "shuffle":
        warnings.append(
            "The shuffle null ignores autocorrelation, so these p-values are too small. "
            "Use inference.null_model: auto for valid ones."
        )
    if inference.correction == "none":
        warnings.append(
            f"Figures and clusters are not corrected for multiple comparisons: "
            f"{100 * inference.alpha:g}% of voxels pass by chance."
        )
    return warnings


def inference_paragraph(inference: InferenceSettings, grid: Grid) -> str:
    labels = (
        " Clusters were named after the AAL atlas (Tzourio-Mazoyer et al., 2002)."
        if is_mni(grid.space)
        else ""
    )
    return (
        f"{count(grid.n_voxels, 'voxel')} were tested. "
        "With b of n draws at least as extreme as the data, p = (b + 1) / (n + 1). The "
        "family-wise error was controlled by the largest statistic of each draw (Nichols and "
        "Holmes, 2002), and the false discovery rate by the step-up procedure (Benjamini and "
        f"Hochberg, 1995), within each map. Maps were thresholded at {threshold_words(inference)}"
        f".{labels}"
    )


class MapReport:
    """Adds tested maps to a result, and gathers their clusters into one table."""

    def __init__(self, result: Result, grid: Grid, inference: InferenceSettings) -> None:
        self._result = result
        self._grid = grid
        self._inference = inference
        self._tables: list[pd.DataFrame] = []

    def add(
        self, contrast: str, stat: Stat, test: MapTest, *, title: str, question: str, symbol: str
    ) -> str:
        """Add one contrast, and say in a phrase what was found, such as 'no significant voxel'."""
        self._result.maps += [
            StatMap(contrast, stat, test.statistic, f"{title}: {symbol}. {question}"),
            StatMap(contrast, "p", test.p, f"{title}: uncorrected permutation p."),
            StatMap(contrast, "pfwe", test.p_fwe, f"{title}: family-wise corrected p."),
            StatMap(contrast, "q", test.q, f"{title}: p adjusted for the false discovery rate."),
        ]
        inference = self._inference
        p = test.corrected(inference.correction)
        found = clusters.find_clusters(
            self._grid, test.statistic, p <= inference.alpha, inference.min_cluster_size
        )
        table = clusters.cluster_table(self._grid, found, test.statistic, p)
        table.insert(0, "map", contrast)
        self._tables.append(table)
        shown = np.full(len(p), not found)
        for voxels in found:
            shown[voxels] = True
        threshold = threshold_words(inference)
        caption = (
            f"Shown at {threshold}."
            if found
            else f"Nothing passes {threshold}; the picture is the unthresholded map and shows no "
            "finding."
        )
        png = brain_map(self._grid, test.statistic, shown, symbol, muted=not found)
        self._result.figures.append(
            Figure(contrast, "maps", f"{title} ({contrast})", f"{question} {caption}", png)
        )
        if test.smallest_p > inference.alpha:
            self._result.warnings.append(
                f"The {contrast} map cannot reach p ≤ {inference.alpha:g}: its null has "
                f"{count(len(test.null_max), 'draw')}, so p is at least {test.smallest_p:.3g}. "
                "It needs more participants, volumes or permutations."
            )
        return self._phrase(table, symbol) if found else NOTHING

    @staticmethod
    def _phrase(table: pd.DataFrame, symbol: str) -> str:
        top = table.iloc[0]
        where = f"({top.x:.0f}, {top.y:.0f}, {top.z:.0f}) mm"
        if isinstance(top.label, str):
            where = f"{top.label} at {where}"
        return (
            f"{count(int(table['size_voxels'].sum()), 'significant voxel')} in "
            f"{count(len(table), 'cluster')}, strongest in {where} "
            f"({symbol} = {top.peak:.3g}, p = {top.p:.2g})"
        )

    def finish(self) -> None:
        filled = [table for table in self._tables if len(table)] or self._tables[:1]
        self._result.tables.insert(
            0,
            Table(
                "clusters",
                f"Clusters at {threshold_words(self._inference)}",
                pd.concat(filled, ignore_index=True),
                {"map": "The contrast whose map holds the cluster"} | clusters.COLUMNS,
            ),
        )
