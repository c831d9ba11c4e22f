"""The MIC hierarchy for a group: group ICA, and the participants' trials laid end to end."""

from collections.abc import Sequence

from eegfmri_app.core.result import Result, StoredResult
from eegfmri_app.core.words import listing, normal_name
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.mic import hierarchy
from eegfmri_app.methods.mic.recording import Recording
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.methods.pooling import shared_channels, shared_grid


def require_one_condition(results: Sequence[StoredResult]) -> None:
    if len(conditions := sorted({normal_name(each.facts["condition"]) for each in results})) > 1:
        raise DataError(
            f"The participants' trials are of different types: {listing(conditions)}.",
            "Name them alike in events.tsv, and run the participants again.",
        )


def analyse(results: Sequence[StoredResult], context: Context[MicSettings]) -> Result:
    require_one_condition(results)
    grid, warnings = shared_grid({each.label: each.grid() for each in results})
    rows, lost = shared_channels([each.facts["channels"] for each in results])
    recordings = [
        Recording(each.subject, each.label, each.array, each.facts, each.grid, own)
        for each, own in zip(results, rows, strict=True)
    ]
    result = Result(grid, warnings=[*warnings, *lost])
    hierarchy.add_to(result, recordings, context)
    return result
