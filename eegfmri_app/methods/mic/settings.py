"""Settings of the MIC hierarchy."""

from typing import Annotated, Self

from pydantic import Field, PositiveInt, model_validator

from eegfmri_app.core.settings import (
    Condition,
    EegSettings,
    InferenceSettings,
    MethodSettings,
    OneOrMore,
    setting,
)

Who = Annotated[str, Field(pattern=r"^(sub-[^_]+|group)(_ses-[^_]+)?_task-[^_]+$")]
Numbers = Annotated[tuple[PositiveInt, ...], OneOrMore]


class MicSettings(MethodSettings):
    """The MIC hierarchy: ERP components and BOLD networks, matched over trials and in space."""

    condition: Condition | None = setting(None, "trial type", "The trials. Empty: the only type.")
    epoch: tuple[float, float] = setting(
        (-0.2, 0.8), "s", "[start, end]; before 0 is the baseline."
    )
    low_pass: float = setting(15.0, "Hz", "Of the epochs.", ge=2, le=100)
    eeg_components: int | None = setting(None, "components", "Empty: by MDL.", ge=1, le=100)
    fmri_components: int | None = setting(None, "components", "Empty: by MDL.", ge=1, le=100)
    exclude_artifacts: bool = setting(True, "true or false", "Leave out flagged components.")
    exclude_eeg: dict[Who, Numbers] = setting(
        {},
        "who: numbers",
        "EEG components to leave out, by the numbers in each analysis: "
        "`{sub-01_task-a: [2], group_task-a: [5, 7]}`.",
        "input",
    )
    exclude_fmri: dict[Who, Numbers] = setting({}, "who: numbers", "The same for BOLD.", "input")
    permutations: int = setting(
        5000, "draws", "Of MIC's null; more if the pairs are too many for it.", ge=99, le=10**6
    )
    grid_trials: int | None = setting(
        1400,
        "trials",
        "MIC's grid grows with the trials up to so many. Empty: without limit, which is slow.",
        "group",
        ge=20,
    )
    detrend: bool = setting(
        True,
        "true or false",
        "Take each run's mean and trend, and the trials' durations, out of the weights.",
    )
    confirm: bool = setting(
        True, "true or false", "Check each temporal match against circular shifts of its trials."
    )
    network_z: float = setting(3.0, "Z", "Where a BOLD map becomes a source prior.", gt=0, le=10)
    spatial_share: float = setting(
        0.3, "share", "Of a topography, that a prior must carry to match in space.", gt=0, le=1
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not -10 <= self.epoch[0] <= -0.05 or not 0.1 <= self.epoch[1] <= 10:
            raise ValueError(
                "epoch must begin 0.05 s or more before 0, and end 0.1 s or more after"
            )
        return self

    def ignored_inference(self, inference: InferenceSettings) -> set[str]:
        return {"task_covariates", "task_model"}

    def bands(self, eeg: EegSettings) -> list[tuple[float, float]]:
        return [(eeg.high_pass, self.low_pass)]
