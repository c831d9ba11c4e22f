"""Settings of sCCA."""

from typing import Literal, Self

from pydantic import model_validator

from eegfmri_app.core.settings import (
    EegSettings,
    InferenceSettings,
    Label,
    MethodSettings,
    require_in_band,
    setting,
)

FMRI = "fmri"
PAPER_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 70.0),
}


class SccaSettings(MethodSettings):
    """sCCA: whether people's EEG connectomes predict their fMRI connectomes, and the reverse."""

    power: dict[Label, tuple[float, float]] | None = setting(
        None,
        "name: [Hz, Hz]",
        "The bands. Empty: delta, theta, alpha, beta and gamma.",
        min_length=1,
        max_length=20,
    )
    atlas: str | None = setting(
        None,
        "path pattern",
        "A label image in BOLD's space. Empty: the Desikan-Killiany cortex.",
        "input",
    )
    forward: str | None = setting(
        None,
        "path pattern",
        "An MNE forward solution, with its FreeSurfer subject's folder beside it or in "
        "SUBJECTS_DIR. Empty: the template head.",
        "input",
    )
    min_coverage: float = setting(
        0.25, "share", "Of a region, that must lie in BOLD's mask.", gt=0, le=1
    )
    orthogonalise: bool = setting(
        False, "true or false", "Remove zero-lag leakage from each pair of regions first."
    )
    geometry: Literal["auto", "edges"] = setting(
        "auto",
        "choice",
        "auto: the tangent space, if all matrices are positive definite; or edges as they are.",
        "group",
    )
    components: int = setting(
        1, "pairs", "Canonical pairs that predict; at most the rank.", "group", ge=1, le=1000
    )
    bound: float | None = setting(
        None,
        "share",
        "The L1 bound, as a share of the root of the number of edges. Empty: by permutation.",
        "group",
        gt=0,
        le=1,
    )
    permutations: int = setting(
        99,
        "draws",
        "Of the participants; each repeats the whole cross-validation.",
        "group",
        ge=19,
        le=100_000,
    )
    resamples: int = setting(1000, "draws", "Of the bootstrap.", "group", ge=10, le=100_000)
    stable_above: float = setting(
        0.8, "share", "Of the resamples, that must use an edge.", "group", gt=0, le=1
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, (low, high) in (self.power or {}).items():
            if not 0 < low <= high - 0.5 or name.lower() == FMRI:
                raise ValueError(f"the band {name} must be [low, high], and not be named fmri")
        return self

    def ignored_inference(self, inference: InferenceSettings) -> set[str]:
        of_maps = {"permutations", "correction", "min_cluster_size", "null_model"}
        return of_maps | super().ignored_inference(inference)

    def bands(self, eeg: EegSettings) -> list[tuple[float, float]]:
        return list((self.power or PAPER_BANDS).values())

    def check(self, eeg: EegSettings) -> None:
        for name, band in (self.power or {}).items():
            require_in_band(f"scca.power.{name}", band, (eeg.high_pass, eeg.low_pass))
