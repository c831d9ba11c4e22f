"""From a tested map to its files, figure, clusters and sentence."""

import numpy as np
import pandas as pd

from eegfmri_app.bold import clusters
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import Figure, Result, Stat, StatMap, Table
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.core.words import count
from eegfmri_app.methods.wording import threshold_words
from eegfmri_app.plots.brain import brain_map
from eegfmri_app.stats.permutation import MapTest

NOTHING = "no significant voxel"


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
            StatMap(contrast, "p", test.p, f"{title}: uncorrected p."),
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
            Figure(
                contrast,
                "maps",
                title if title == contrast else f"{title} ({contrast})",
                f"{question} {caption}",
                png,
            )
        )
        if test.smallest_p > inference.alpha:
            self._result.warnings.append(
                f"The {contrast} map cannot reach a family-wise p ≤ {inference.alpha:g}: its p is "
                f"at least {test.smallest_p:.3g}. "
                "It needs more participants, volumes or permutations."
            )
        return self._phrase(table, symbol) if found else NOTHING

    @staticmethod
    def _phrase(table: pd.DataFrame, symbol: str) -> str:
        def peak(rows: pd.DataFrame) -> str:
            top = rows.iloc[0]
            where = f"({top.x:.0f}, {top.y:.0f}, {top.z:.0f}) mm"
            if isinstance(top.label, str):
                where = f"{top.label} at {where}"
            return f"{where} ({symbol} = {top.peak:.3g}, p = {top.p:.2g})"

        positive, negative = table[table["peak"] > 0], table[table["peak"] < 0]
        peaks = f"strongest in {peak(table)}"
        if len(positive) and len(negative):
            peaks = f"most positive in {peak(positive)} and most negative in {peak(negative)}"
        voxels = count(int(table["size_voxels"].sum()), "significant voxel")
        return f"{voxels} in {count(len(table), 'cluster')}, {peaks}"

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
