"""xMCC for one participant's runs of one task."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegfmri_app.core.result import Result, Table
from eegfmri_app.core.run import Run
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.maps import MapReport, inference_paragraph
from eegfmri_app.methods.pooling import shared_grid
from eegfmri_app.methods.xmcc import text
from eegfmri_app.methods.xmcc.analysis import Concatenation, Selection
from eegfmri_app.methods.xmcc.extraction import Extraction, extract
from eegfmri_app.methods.xmcc.settings import XmccSettings
from eegfmri_app.methods.xmcc.summary import Summary


def _timeseries(extraction: Extraction, selection: Selection, feature: str) -> Table:
    design, recording = extraction.design, extraction.recording
    values = extraction.values[recording.lag_of_draw[0], :, selection.feature[0]]
    names = {f"{feature}_{recording.channels[row]}": row for row in selection.chosen}
    frame = pd.DataFrame(
        {
            "run_name": design.stack(lambda run: np.full(len(run.bold), run.name)),
            "volume": design.stack(lambda run: np.arange(len(run.bold))),
            "time": design.stack(lambda run: run.volume_times),
        }
        | {name: values[:, row] for name, row in names.items()}
    )
    columns = {
        "run_name": "The run",
        "volume": "Index of the volume in the BOLD file, from 0; unused volumes have no row",
        "time": "The volume's time in seconds, on the cleaned EEG's clock",
    } | dict.fromkeys(names, "A selected predictor, one lag before the volume, with covariates in")
    return Table("timeseries", "Selected predictors", frame, columns, section=None)


def analyse(runs: Sequence[Run], context: Context[XmccSettings]) -> Result:
    options = context.options
    grid, warnings = shared_grid({run.name: run.grid for run in runs})
    extraction = extract(runs, grid, context)
    recording = extraction.recording
    data = Concatenation([recording], np.arange(len(recording.surrogates))[:, None])
    selection = data.select(options)
    eeg = data.eeg_test(selection)

    result = Result(grid, warnings=[*warnings, *extraction.warnings])
    maps = MapReport(result, grid, context.inference)
    summary = Summary(result, maps, data, selection, context)
    summary.add_eeg_map(eeg)
    summary.add_controls(eeg)
    mean_features = extraction.values[recording.lag_of_draw[0]].mean(axis=0)
    summary.add_selection(mean_features)
    maps.finish()
    result.tables.append(_timeseries(extraction, selection, summary.feature))

    result.methods += [
        text.features_paragraph(options, extraction),
        text.covariates_paragraph(context.inference, extraction.design),
        *summary.paragraphs(),
        inference_paragraph(context.inference, grid),
    ]
    result.arrays, result.facts = recording.saved()
    result.arrays |= {"excess": data.excess(selection, eeg), "meanFeatures": mean_features}
    result.facts |= {"ipli_reference": extraction.ipli_reference, "selected": summary.outline()}
    return result
