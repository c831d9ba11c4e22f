from eegfmri_app.core.settings import InferenceSettings, MethodSettings


class PreprocessSettings(MethodSettings):
    """Only clean the EEG. Its settings are those of `eeg` and `sync`."""

    def ignored_inference(self, inference: InferenceSettings) -> set[str]:
        return set(InferenceSettings.model_fields)
