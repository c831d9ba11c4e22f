"""Settings of the EEG-informed GLM."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eegfmri_app.core.settings import (
    Band,
    Conditions,
    EegSettings,
    Label,
    MethodSettings,
    Names,
    OneOrMore,
    require_in_band,
    setting,
)
from eegfmri_app.methods.glm.labels import contrast_labels

CLASSIC_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}
POSTERIOR = "posterior"


class GlmSettings(MethodSettings):
    """The EEG-informed GLM: where BOLD follows band power, single trials or marked events."""

    power: dict[Label, Band] | None = setting(
        None,
        "name: [Hz, Hz]",
        "Band-power regressors. Empty: delta, theta, alpha, beta and gamma, unless another kind "
        "of regressor is given.",
        max_length=50,
    )
    power_channels: dict[str, Names] = setting(
        {},
        "band: channels",
        "Channels to average, or posterior. A band that is not named takes all; alpha takes the "
        "posterior ones.",
    )
    power_scale: Literal["log", "linear"] = setting(
        "log", "choice", "log, which keeps bursts from dominating, or linear."
    )
    erp: Annotated[tuple[Literal["amplitude", "latency"], ...], OneOrMore] = setting(
        (), "choices", "Single-trial amplitude, latency or both, as parametric modulators."
    )
    erp_channels: Names = setting(("Pz",), "channels", "Averaged for the ERP.", min_length=1)
    erp_window: Band = setting((0.3, 0.5), "s", "[start, end] of the component after the onset.")
    erp_baseline: Band = setting((-0.2, 0.0), "s", "[start, end] of the baseline.")
    modulators: Conditions = setting(
        (), "columns", "Columns of events.tsv, as parametric modulators."
    )
    modulated: Conditions | None = setting(
        None, "trial types", "The trials that erp and modulators apply to. Empty: the whole task."
    )
    events: Conditions = setting(
        (), "trial types", "Marked events, such as spikes; a regressor each."
    )
    columns: Conditions = setting((), "columns", "Columns of columns_file; a regressor each.")
    columns_file: str | None = setting(
        None, "path pattern", "A table for each run, with one row a volume.", "input"
    )
    convolve_columns: bool = setting(
        True, "true or false", "false takes the columns as already convolved."
    )
    hrf: Literal["canonical", "derivatives", "lags"] = setting(
        "canonical",
        "choice",
        "canonical; derivatives, which adds those in time and dispersion; or lags, which assumes "
        "no shape.",
    )
    lags: tuple[Annotated[float, Field(ge=-60, le=60)], ...] = setting(
        (2.0, 4.0, 6.0, 8.0, 10.0), "s", "The lags of hrf: lags.", min_length=1, max_length=30
    )
    noise_model: Annotated[str, Field(pattern=r"^(ols|ar[1-8])$")] = setting(
        "ar1", "choice", "ar1 to ar8, or ols."
    )
    joint: bool = setting(
        True,
        "true or false",
        "One model, so that each map shows what the other regressors do not explain. false fits "
        "each alone.",
    )
    group_effect: str | None = setting(
        None,
        "column",
        "A column of participants.tsv: two groups to compare, or a number to regress on.",
        "group",
    )
    group_covariates: Names = setting(
        (), "columns", "Columns of participants.tsv to adjust group_effect for.", "group"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, (low, high) in self.chosen_bands.items():
            if not 0 < low <= high - 0.2:
                raise ValueError(f"the band {name} must be [low, high], 0.2 Hz or more apart")
        for name in self.power_channels.keys() - self.chosen_bands.keys():
            raise ValueError(f"power_channels names '{name}', which is no band of power")
        for name in ("erp_window", "erp_baseline"):
            if not -30 <= getattr(self, name)[0] < getattr(self, name)[1] <= 30:
                raise ValueError(f"{name} must be [start, end] in seconds")
        if not self.regressor_names:
            raise ValueError("there must be a regressor")
        for name, times in Counter(self.regressor_names).items():
            if times > 1:
                raise ValueError(f"two regressors are named '{name}'")
        if self.columns and not self.columns_file:
            raise ValueError("columns needs columns_file")
        if len(set(self.lags)) < len(self.lags):
            raise ValueError("lags names one twice")
        if self.group_covariates and not self.group_effect:
            raise ValueError("group_covariates needs group_effect")
        return self

    @property
    def chosen_bands(self) -> dict[str, Band]:
        if self.power is not None:
            return self.power
        return {} if self.erp or self.modulators or self.events or self.columns else CLASSIC_BANDS

    @property
    def regressor_names(self) -> list[str]:
        return [*self.chosen_bands, *self.erp, *self.modulators, *self.events, *self.columns]

    @property
    def labels(self) -> dict[str, str]:
        """For each regressor's name, its label in file names and tables."""
        return contrast_labels(self.regressor_names)

    def without_effect(self) -> Iterator[tuple[str, str]]:
        if not self.chosen_bands:
            yield "power_scale", "there is no regressor of band power"
        if not self.erp:
            for key in ("erp_channels", "erp_window", "erp_baseline"):
                yield key, "glm.erp is empty"
        if not self.erp and not self.modulators:
            yield "modulated", "glm.erp and glm.modulators are empty"
        if not self.columns:
            for key in ("columns_file", "convolve_columns"):
                yield key, "glm.columns is empty"
        if self.hrf != "lags":
            yield "lags", "glm.hrf is not lags"

    def bands(self, eeg: EegSettings) -> list[Band]:
        return list(self.chosen_bands.values())

    def check(self, eeg: EegSettings) -> None:
        for name, band in (self.power or {}).items():
            require_in_band(f"glm.power.{name}", band, (eeg.high_pass, eeg.low_pass))
