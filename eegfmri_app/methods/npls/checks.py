"""What N-PLS can tell before fitting. Each check raises, or gives warnings."""

from collections.abc import Sequence

from eegfmri_app.core.result import StoredResult
from eegfmri_app.core.run import Run
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.events import duration_warnings
from eegfmri_app.methods.npls.group import shared_axes
from eegfmri_app.methods.npls.participant import require_room_for
from eegfmri_app.methods.npls.settings import NplsSettings
from eegfmri_app.methods.npls.tensor import choose_axes


def check_participant(runs: Sequence[Run], context: Context[NplsSettings]) -> list[str]:
    design, cap, montage, frequencies = choose_axes(runs, context.options, context.inference)
    require_room_for(context.options.atoms or 1, (len(montage.names), len(frequencies)))
    return [*design.warnings, *cap.warnings, *duration_warnings(design.events, context.inference)]


def check_group(results: Sequence[StoredResult], context: Context[NplsSettings]) -> list[str]:
    *_, warnings = shared_axes(results)
    return warnings
