"""What FSS can tell before fitting. Each check raises, or gives warnings."""

from collections.abc import Mapping, Sequence

from eegfmri_app.core.run import Run
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import lagged_design
from eegfmri_app.methods.fss.settings import FssSettings
from eegfmri_app.methods.fss.trial_choice import choose_all_trials
from eegfmri_app.methods.pooling import shared_band, shared_cap


def check_participant(
    tasks: Mapping[str, Sequence[Run]], context: Context[FssSettings]
) -> list[str]:
    options, inference = context.options, context.inference
    every_run = [run for runs in tasks.values() for run in runs]
    options.frequency_within(shared_band(every_run))
    warnings = [*shared_cap(every_run).warnings]
    for choice in choose_all_trials(tasks, options, inference).values():
        warnings += choice.warnings
    for runs in tasks.values():
        warnings += lagged_design(runs, [options.lag], lambda run: run.tr, inference).warnings
    return warnings
