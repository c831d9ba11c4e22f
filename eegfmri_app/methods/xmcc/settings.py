"""Settings of xMCC."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eegfmri_app.core.settings import (
    EegSettings,
    InferenceSettings,
    MethodSettings,
    Names,
    OneOrMore,
    require_in_band,
    setting,
)
from eegfmri_app.errors import SettingsError

Feature = Literal["amplitude", "pli", "ipli", "power"]
Lag = Annotated[float, Field(ge=-60, le=60)]


class XmccSettings(MethodSettings):
    """xMCC: which few EEG channels predict BOLD, and where (Ji et al., 2018)."""

    frequency: float | None = setting(
        None, "Hz", "Frequency of the steady-state response. Required, except for power.", gt=0
    )
    features: Annotated[tuple[Feature, ...], OneOrMore] = setting(
        ("amplitude", "pli", "ipli"),
        "choices",
        "Candidates among amplitude, pli, ipli and power; the best one is selected.",
        min_length=1,
    )
    band: tuple[float, float] = setting((8.0, 12.0), "Hz", "Band of the power feature.")
    window: float | None = setting(
        None,
        "s",
        "Length of the moving window. Empty: whole periods, about 0.5 s.",
        gt=0,
        le=30,
    )
    ipli_reference: str | None = setting(
        None, "channel", "Reference channel of iPLI. Empty: Oz, or the channel nearest to it."
    )
    lag: Literal["roi"] | Lag = setting(
        4.0, "s", "How long BOLD follows the EEG, or roi to estimate it for each participant."
    )
    lag_candidates: tuple[Lag, ...] = setting(
        (2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0),
        "s",
        "The lags that roi chooses from.",
        min_length=1,
        max_length=50,
    )
    roi_center: tuple[float, float, float] | None = setting(
        None, "mm", "Centre [x, y, z] of an ROI, as the target of the selection."
    )
    roi_radius: float = setting(8.0, "mm", "Radius around roi_center.", gt=0)
    roi_mask: str | None = setting(
        None, "path", "A mask image as the target, absolute or relative to the BIDS folder."
    )
    target_share: float = setting(
        0.01,
        "fraction",
        "Without an ROI, the target is this share of the brain: the voxels that one predictor "
        "explains best, found again in every draw. 1 is the whole brain.",
        "group",
        gt=0,
        le=1,
    )
    cluster_scale: float = setting(
        0.2, "MUC", "The paper's s; a larger one gives larger channel clusters.", "group", ge=0
    )
    max_predictors: int = setting(5, "channels", "Largest subset tried.", "group", ge=1, le=12)
    min_gain: float = setting(
        0.05,
        "fraction",
        "A further predictor must add this much to the error reduction reached so far.",
        "group",
        ge=0,
    )
    exact_limit: int = setting(
        5000,
        "subsets",
        "A size with at most this many subsets is searched exhaustively.",
        "group",
        ge=1,
        le=50_000_000,
    )
    beam_width: int = setting(
        50, "subsets", "Larger sizes extend this many best subsets.", "group", ge=1, le=10_000
    )
    reselect: bool = setting(
        True,
        "true or false",
        "Choose lag, feature and channels again in every draw of the null. false is too lenient.",
    )
    task_jitter: float = setting(
        5.0, "s", "The BOLD-alone null moves each onset by up to this much.", "group", gt=0
    )
    fixed_channels: Names | None = setting(
        None, "channels", "Averaged for the fixed-channel comparison. Empty: O1, Oz and O2."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.roi_center is not None and self.roi_mask is not None:
            raise ValueError("give roi_center or roi_mask, not both")
        if self.lag == "roi" and not self.has_roi:
            raise ValueError("lag: roi needs roi_center or roi_mask")
        if not 0 < self.band[0] < self.band[1]:
            raise ValueError("band must be [low, high], above 0")
        if len(set(self.features)) < len(self.features):
            raise ValueError("features names one twice")
        if self.window and self.frequency and self.window * self.frequency < 1:
            raise ValueError("window must hold at least one period of frequency")
        return self

    @property
    def has_roi(self) -> bool:
        return self.roi_center is not None or self.roi_mask is not None

    @property
    def searched_share(self) -> float:
        return 1 if self.has_roi else self.target_share

    @property
    def lags(self) -> tuple[float, ...]:
        return self.lag_candidates if self.lag == "roi" else (self.lag,)

    @property
    def is_steady_state(self) -> bool:
        return set(self.features) != {"power"}

    def without_effect(self) -> Iterator[tuple[str, str]]:
        if not self.is_steady_state:
            for key in ("frequency", "window"):
                yield key, "xmcc.features has only power"
        if "power" not in self.features:
            yield "band", "xmcc.features lacks power"
        if "ipli" not in self.features:
            yield "ipli_reference", "xmcc.features lacks ipli"
        if self.lag != "roi":
            yield "lag_candidates", "xmcc.lag is not roi"
        if self.roi_center is None:
            yield "roi_radius", "there is no xmcc.roi_center"
        if self.has_roi:
            yield "target_share", "an ROI is given"

    def ignored_inference(self, inference: InferenceSettings) -> set[str]:
        return set()  # its maps of the task need the task's model in any case

    def bands(self, eeg: EegSettings) -> list[tuple[float, float]]:
        bands = [self.band] if "power" in self.features else []
        if self.is_steady_state and self.frequency:
            bands.append((self.frequency - 1, self.frequency + 1))
        return bands

    def stimulation_frequency(self) -> float | None:
        return self.frequency

    def check(self, eeg: EegSettings) -> None:
        if self.is_steady_state and self.frequency is None:
            raise SettingsError(
                "xMCC needs the stimulation frequency.",
                "Add --set xmcc.frequency=HZ, or for rest --set xmcc.features=power.",
            )
        self.check_band((eeg.high_pass, eeg.low_pass))

    def check_band(self, kept: tuple[float, float]) -> None:
        if self.is_steady_state and self.frequency:
            require_in_band("xmcc.frequency", (self.frequency,), kept)
        if "power" in self.features:
            require_in_band("xmcc.band", self.band, kept)
