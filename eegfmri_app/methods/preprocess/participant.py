from collections.abc import Sequence

from eegfmri_app.core.result import Result
from eegfmri_app.core.run import Run
from eegfmri_app.core.words import count
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.preprocess.settings import PreprocessSettings


def analyse(runs: Sequence[Run], context: Context[PreprocessSettings]) -> Result:
    minutes = sum(run.eeg.duration for run in runs) / 60
    bad = sum(run.eeg.bad.sum() / run.eeg.sfreq for run in runs) / 60
    finding = (
        f"{count(len(runs), 'run')} of EEG, {minutes:.1f} minutes in all, saved as "
        f"desc-clean_eeg with the onset of every volume; {bad / minutes:.1%} is marked bad."
    )
    return Result(findings=[finding], facts={"runs": len(runs), "minutes": minutes})
