"""What xMCC can tell before fitting. Each check raises, or gives warnings."""

from collections.abc import Sequence

from eegfmri_app.core.result import StoredResult
from eegfmri_app.core.run import Run
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.events import duration_warnings
from eegfmri_app.methods.pooling import shared_channels, shared_grid
from eegfmri_app.methods.xmcc.extraction import choose_data
from eegfmri_app.methods.xmcc.settings import XmccSettings


def check_participant(runs: Sequence[Run], context: Context[XmccSettings]) -> list[str]:
    grid, _ = shared_grid({run.name: run.grid for run in runs})
    design, cap, *_ = choose_data(runs, grid, context)
    return [*design.warnings, *cap.warnings, *duration_warnings(design.events, context.inference)]


def check_group(results: Sequence[StoredResult], context: Context[XmccSettings]) -> list[str]:
    _, warnings = shared_channels([each.facts["channels"] for each in results])
    return warnings
