"""Settings of N-PLS."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import model_validator

from eegfmri_app.core.settings import (
    EegSettings,
    InferenceSettings,
    MethodSettings,
    Names,
    require_in_band,
    setting,
)

USUAL_BAND = (1.0, 45.0)
AVERAGE = "average"


class NplsSettings(MethodSettings):
    """N-PLS: atoms of the EEG's spectrum whose time courses covary with BOLD."""

    atoms: int | None = setting(None, "atoms", "How many. Empty: PARAFAC decides.", ge=1, le=10)
    band: tuple[float, float] | None = setting(
        None, "Hz", "[low, high]. Empty: 1 to 45 Hz, or as much of it as the EEG holds."
    )
    step: float = setting(0.5, "Hz", "Between the frequencies.", ge=0.1, le=5)
    bandwidth: float = setting(2.0, "Hz", "The tapers' full smoothing width.", ge=0.5, le=10)
    scaling: Literal["relative", "none"] = setting(
        "relative", "choice", "relative divides each frequency by its mean power; or none."
    )
    reference: Names = setting(
        (AVERAGE,), "channels", "average, or the channels to refer the others to.", min_length=1
    )
    bipolar: Names = setting((), "pairs", "Such as [T6-O2, O2-P4]; they replace the reference.")
    max_leverage: float = setting(
        0.5, "share", "A segment with more leverage is interpolated. 1 keeps all.", ge=0.1, le=1
    )
    scale_bold: bool = setting(
        True, "true or false", "Gives each voxel variance 1, so that noisy ones do not lead."
    )
    test: Literal["covariance", "bootstrap"] = setting(
        "covariance",
        "choice",
        "covariance, against inference.null_model; or bootstrap, the paper's test of r.",
    )
    jackknife_block: float = setting(
        20.0, "s", "Left out at a time. 0 leaves out single volumes, as the paper does.", ge=0
    )
    sources: bool = setting(True, "true or false", "Image each atom's sources.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.band and not 0 < self.band[0] <= self.band[1] - 4 * self.step:
            raise ValueError("band must be [low, high], four steps or more apart")
        if len({frozenset(pair.lower().split("-")) for pair in self.bipolar}) < len(self.bipolar):
            raise ValueError("bipolar names a pair twice")
        for pair in self.bipolar:
            if len(set(pair.split("-"))) != 2 or pair.count("-") != 1:
                raise ValueError(f"bipolar needs pairs such as T6-O2, not '{pair}'")
        return self

    def without_effect(self) -> Iterator[tuple[str, str]]:
        if self.bipolar:
            yield "reference", "npls.bipolar is given"

    def ignored_inference(self, inference: InferenceSettings) -> set[str]:
        own = {"null_model"} if self.test == "bootstrap" else set()
        return own | super().ignored_inference(inference)

    def bands(self, eeg: EegSettings) -> list[tuple[float, float]]:
        return [self.band or USUAL_BAND]

    def check(self, eeg: EegSettings) -> None:
        if self.band:
            require_in_band("npls.band", self.band, (eeg.high_pass, eeg.low_pass))
