"""Settings of FSS."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import model_validator

from eegfmri_app.core.settings import (
    Conditions,
    EegSettings,
    MethodSettings,
    require_in_band,
    setting,
)
from eegfmri_app.errors import SettingsError


class FssSettings(MethodSettings):
    """FSS: one EEG source of a steady-state response, against BOLD (Ji et al., 2019)."""

    frequency: float | None = setting(
        None, "Hz", "Frequency of the steady-state response. Required.", gt=0
    )
    bandwidth: float = setting(1.0, "Hz", "Width of the band around it.", ge=0.1, le=10)
    conditions: Conditions | None = setting(
        None, "trial types", "The trials that flicker at this frequency. Empty: the whole task."
    )
    response_window: tuple[float, float] | None = setting(
        None, "s", "[start, end] after the onset. Empty: the events' duration."
    )
    baseline: tuple[float, float] = setting((-1.0, 0.0), "s", "[start, end] before the onset.")
    post_window: tuple[float, float] = setting(
        (0.5, 1.9), "s", "[start, end] after the stimulus ends, where the response should be gone."
    )
    weight: float = setting(
        10.0, "factor", "The paper's lambda, the weight of the response. 0 is ICA.", ge=0
    )
    saturation: float = setting(
        1.0, "factor", "The paper's k, relative to the best FastICA component's response.", gt=0
    )
    envelope: Literal["auto", "evoked", "induced"] = setting(
        "auto",
        "choice",
        "evoked (of the trials' mean) or induced (the mean of theirs). auto is evoked, unless "
        "the response does not keep its phase from trial to trial.",
    )
    optimiser: Literal["gradient", "annealing"] = setting(
        "gradient", "choice", "gradient, or the paper's far slower annealing."
    )
    starts: int = setting(4, "starts", "Starting points of the gradient search.", ge=1, le=1000)
    lag: float = setting(4.0, "s", "How long BOLD follows the EEG.", ge=-60, le=60)
    overlap_alpha: float = setting(
        0.05,
        "probability",
        "Uncorrected p at which a participant counts in the overlap map.",
        "group",
        gt=0,
        lt=1,
    )

    @model_validator(mode="after")
    def _windows_are_ordered(self) -> Self:
        for name in ("response_window", "baseline", "post_window"):
            window = getattr(self, name)
            if window and not (-600 <= window[0] <= window[1] - 0.1 <= 600):
                raise ValueError(f"{name} must be [start, end], 0.1 s or more apart, within 600 s")
        if self.baseline[1] > (self.response_window or (0, 0))[0]:
            raise ValueError("baseline must end before the response window starts")
        return self

    def without_effect(self) -> Iterator[tuple[str, str]]:
        if self.optimiser == "annealing":
            yield "starts", "fss.optimiser is annealing"

    def bands(self, eeg: EegSettings) -> list[tuple[float, float]]:
        return (
            [(self.frequency - self.bandwidth, self.frequency + self.bandwidth)]
            if self.frequency
            else []
        )

    def stimulation_frequency(self) -> float | None:
        return self.frequency

    def check(self, eeg: EegSettings) -> None:
        self.frequency_within((eeg.high_pass, eeg.low_pass))

    def frequency_within(self, kept: tuple[float, float]) -> float:
        if self.frequency is None:
            raise SettingsError(
                "FSS needs the stimulation frequency.", "Add --set fss.frequency=HZ."
            )
        require_in_band("fss.frequency", (self.frequency,), kept)
        return self.frequency
