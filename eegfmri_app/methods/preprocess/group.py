from collections.abc import Sequence

from eegfmri_app.core.result import Result, StoredResult
from eegfmri_app.core.words import count
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.preprocess.settings import PreprocessSettings


def analyse(results: Sequence[StoredResult], context: Context[PreprocessSettings]) -> Result:
    runs, minutes = (sum(each.facts[key] for each in results) for key in ("runs", "minutes"))
    participants = count(len({each.subject for each in results}), "participant")
    return Result(
        findings=[f"Cleaned EEG of {participants}: {count(runs, 'run')}, {minutes:.0f} minutes."]
    )
