"""What sCCA can tell before fitting. Each check raises, or gives warnings."""

from collections.abc import Sequence

from eegfmri_app.core.result import StoredResult
from eegfmri_app.core.run import Run
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import lagged_design
from eegfmri_app.methods.pooling import shared_grid
from eegfmri_app.methods.scca.anatomy import choose_head
from eegfmri_app.methods.scca.group import shared_parts
from eegfmri_app.methods.scca.participant import choose_bands, choose_regions
from eegfmri_app.methods.scca.relate import require_enough_participants
from eegfmri_app.methods.scca.settings import SccaSettings


def check_participant(runs: Sequence[Run], context: Context[SccaSettings]) -> list[str]:
    design = lagged_design(runs, [0.0], lambda run: run.tr, context.inference)
    grid, _ = shared_grid({run.name: run.grid for run in design.runs})
    _, cuts = choose_bands(design.runs, context.options)
    atlas, _, regions, _ = choose_regions(design.runs, grid, context)
    *_, notes = choose_head(design.runs, atlas, regions, context)
    return [*design.warnings, *cuts, *notes]


def check_group(results: Sequence[StoredResult], context: Context[SccaSettings]) -> list[str]:
    *_, warnings = shared_parts(results)
    require_enough_participants(len({each.subject for each in results}))
    return warnings
