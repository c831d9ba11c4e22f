from eegfmri_app.core.settings import MethodSettings


class PreprocessSettings(MethodSettings):
    """Only clean the EEG. Its settings are those of `eeg` and `sync`."""
