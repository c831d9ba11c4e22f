"""What the MIC hierarchy can tell before fitting. Each check raises, or gives warnings."""

from collections.abc import Sequence

from eegfmri_app.core.result import StoredResult
from eegfmri_app.core.run import Run
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.mic.group import require_one_condition
from eegfmri_app.methods.mic.participant import choose_trials
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.methods.pooling import shared_cap, shared_channels


def check_participant(runs: Sequence[Run], context: Context[MicSettings]) -> list[str]:
    design, *_ = choose_trials(runs, context)
    return [*design.warnings, *shared_cap(design.runs).warnings]


def check_group(results: Sequence[StoredResult], context: Context[MicSettings]) -> list[str]:
    require_one_condition(results)
    _, warnings = shared_channels([each.facts["channels"] for each in results])
    return warnings
