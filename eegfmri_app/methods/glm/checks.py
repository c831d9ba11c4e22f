"""What the GLM can tell before fitting. Each check raises, or gives warnings."""

from collections.abc import Sequence

from eegfmri_app.core.result import StoredResult
from eegfmri_app.core.run import Run
from eegfmri_app.errors import AppError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.events import task_events, unknown_conditions
from eegfmri_app.methods.glm import group
from eegfmri_app.methods.glm.regressors import Regressors
from eegfmri_app.methods.glm.settings import GlmSettings


def check_participant(runs: Sequence[Run], context: Context[GlmSettings]) -> list[str]:
    options, conditions = context.options, context.inference.conditions
    warnings = Regressors(runs, context, measure_eeg=False).warnings
    tasks = task_events(runs, conditions, apart_from=options.events)
    if options.group_effect:
        try:
            context.inputs.participants([options.group_effect, *options.group_covariates])
        except AppError as error:
            warnings.append(f"The group stage would fail. {error}")
    return warnings + unknown_conditions(tasks, conditions, "inference.conditions")


def check_group(results: Sequence[StoredResult], context: Context[GlmSettings]) -> list[str]:
    _, _, warnings = group.plan(results, context)
    return warnings
