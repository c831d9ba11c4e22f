"""The settings that all methods share, and the parts that a method builds its own from."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    field_validator,
    model_validator,
)

from eegfmri_app.core.words import normal_name
from eegfmri_app.errors import SettingsError

# "input" keys locate and describe one participant's files, and may differ between participants.
# "analysis" keys must agree across a group. "group" keys may be changed at the group stage.
Scope = Literal["input", "analysis", "group"]

MAX_PERMUTATIONS = 1_000_000


def setting(
    default: Any, unit: str, description: str, scope: Scope = "analysis", **limits: Any
) -> Any:
    extra: dict[str, Any] = {"unit": unit, "scope": scope}
    return Field(default, description=description, json_schema_extra=extra, **limits)


def _as_list(value: Any) -> Any:
    if value is None or value == {}:  # a key with nothing below it
        return []
    return [value] if isinstance(value, str | int | float) else value


OneOrMore = BeforeValidator(_as_list)
Names = Annotated[tuple[str, ...], OneOrMore]
Condition = Annotated[str, AfterValidator(normal_name)]  # a trial type, marker or column
Conditions = Annotated[tuple[Condition, ...], OneOrMore]
Seconds = Annotated[tuple[Annotated[float, Field(ge=0)], ...], OneOrMore]
Band = tuple[float, float]
Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9+]+$")]
Space = Annotated[str, Field(pattern=r"^[A-Za-z0-9+]+(_cohort-[A-Za-z0-9]+)?$")]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    def without_effect(self) -> Iterator[tuple[str, str]]:
        """Keys that the section's other keys leave without effect, each with the reason."""
        yield from ()


ChannelType = Literal["eeg", "ecg", "eog", "emg", "loop", "stim", "misc"]


class PairingSettings(Section):
    """Which EEG recording belongs to which BOLD run."""

    tasks: dict[str, str] = setting(
        {}, "EEG task: BOLD task", "Task labels that differ between EEG and BOLD.", "input"
    )
    pairs: dict[str, Names] = setting(
        {},
        "EEG run: BOLD runs",
        "Pairs by hand, such as `sub-01_task-a_run-3: task-a_run-2`. A list names the scans in "
        "one EEG file, in order; an empty one leaves the file out.",
        "input",
    )


class SyncSettings(Section):
    """How the EEG's and the scanner's clocks are joined."""

    marker: Condition | None = setting(
        None, "name", "The volume or slice marker. Empty: found by period and count.", "input"
    )
    dummy_scans: NonNegativeInt | dict[str, NonNegativeInt] | None = setting(
        None,
        "volumes",
        "Volumes in the EEG before the raw BOLD file's first: marked ones, or with no markers "
        "all that the artifact shows. One number, or numbers by run. Empty: inferred.",
        "input",
    )
    offset: float | dict[str, float] | None = setting(
        None,
        "s",
        "EEG time at which the raw BOLD file's first volume began, negative if the EEG started "
        "later. One number, or numbers by run such as `sub-01_run-2: 12.5`. It replaces markers.",
        "input",
    )
    gaps: Seconds | dict[str, Seconds] | None = setting(
        None,
        "s",
        "How long each gap in the EEG file lasted, in order. One list, or lists by run. Empty: "
        "from the file and its markers.",
        "input",
    )
    dropped_at_start: NonNegativeInt | dict[str, NonNegativeInt] | None = setting(
        None,
        "volumes",
        "Where preprocessed BOLD is shorter than the raw run: how many volumes it lacks at the "
        "start. One number, or numbers by run. Empty: found by comparing the two.",
        "input",
    )
    events_clock: Literal["auto", "eeg", "scanner"] = setting(
        "auto",
        "choice",
        "The clock of every events.tsv. auto: the EEG's in eeg/, the scanner's elsewhere.",
        "input",
    )

    def without_effect(self) -> Iterator[tuple[str, str]]:
        if isinstance(self.offset, float):
            yield "dummy_scans", "sync.offset is given"


class EegSettings(Section):
    """EEG cleaning."""

    pattern: str | None = setting(
        None,
        "path pattern",
        "EEG to use instead of the raw files, such as corrected EEG under derivatives/; written "
        "as bold.pattern is.",
        "input",
    )
    gradient: Literal["auto", "off"] = setting(
        "auto", "choice", "auto removes the gradient artifact if the signal shows one; or off."
    )
    gradient_window: int = setting(
        21, "volumes", "How far gradient templates follow slow changes.", ge=5, le=1001
    )
    gradient_components: int = setting(
        0,
        "components",
        "Residual basis functions fitted above 30 Hz (Niazy et al., 2005). They take gamma too.",
        ge=0,
        le=10,
    )
    pulse: Literal["auto", "on", "off"] = setting(
        "auto", "choice", "auto removes the pulse artifact if the signal shows one; or on, or off."
    )
    pulse_method: Literal["adaptive", "template", "obs"] = setting(
        "adaptive",
        "choice",
        "adaptive (each beat fitted over all channels), template (Allen et al., 1998) or obs "
        "(Niazy et al., 2005).",
    )
    find_bad_channels: bool = setting(
        True, "true or false", "Find noisy channels and those unrelated to all others."
    )
    find_bad_segments: bool = setting(
        True, "true or false", "Mark seconds that are far too loud, or silent."
    )
    ica: bool = setting(
        True, "true or false", "Remove independent components of the eyes and of residual pulse."
    )
    high_pass: float = setting(0.5, "Hz", "Lower edge of the band that is kept.", ge=0.01)
    low_pass: float = setting(
        70.0, "Hz", "Upper edge of the band; at most 0.4 times the sampling rate.", gt=0
    )
    sampling_rate: float = setting(
        250.0, "Hz", "Rate after cleaning. Slower recordings keep theirs.", ge=50, le=5000
    )
    line_frequency: Literal["auto", "none"] | float = setting(
        "auto",
        "Hz",
        "Mains frequency to notch out. auto: the sidecar's, unless the signal shows another; none "
        "skips it.",
    )
    lines: Literal["auto", "off"] = setting(
        "auto", "choice", "auto removes the narrow lines of pumps and ventilation; or off."
    )
    keep_frequencies: Annotated[tuple[Annotated[float, Field(gt=0)], ...], OneOrMore] = setting(
        (), "Hz", "Never taken for such a line, as a continuous steady-state response could be."
    )
    reference: Literal["auto", "average", "rest", "recorded"] | Names = setting(
        "auto",
        "choice or channels",
        "average, rest, recorded, or channel names. auto is the average from 16 channels on, and "
        "the recorded reference for fewer or for a bipolar montage.",
    )
    forward: str | None = setting(
        None,
        "path pattern",
        "An MNE forward solution (-fwd.fif) for REST. Empty: the template head model.",
        "input",
    )
    unit: Literal["auto", "v", "mv", "uv", "nv"] = setting(
        "auto",
        "choice",
        "V, mV, uV or nV: the unit of the stored values, where the file states none or a wrong "
        "one. auto: the file's, else that of channels.tsv.",
        "input",
    )
    channel_names: dict[str, str] = setting(
        {}, "old: new", "Channels to rename. All other settings use the new names.", "input"
    )
    montage: str | None = setting(
        None,
        "name or path",
        "One of MNE's montages or a file that it reads. Empty: positions follow from the names.",
        "input",
    )
    bad_channels: Names = setting(
        (), "channels", "Bad channels, beside those that channels.tsv marks.", "input"
    )
    channel_types: dict[str, ChannelType] = setting(
        {},
        "channel: type",
        "eeg, ecg, eog, emg, loop, stim or misc, where the files and names mislead.",
        "input",
    )

    @model_validator(mode="after")
    def _band_fits(self) -> Self:
        if self.high_pass >= self.low_pass:
            raise ValueError("high_pass must lie below low_pass")
        if isinstance(self.line_frequency, float) and self.line_frequency < 10:
            raise ValueError("line_frequency must be at least 10 Hz, auto or none")
        if not self.reference:
            raise ValueError("reference must be a choice, or name channels")
        return self

    def without_effect(self) -> Iterator[tuple[str, str]]:
        if self.gradient == "off":
            for key in ("gradient_window", "gradient_components"):
                yield key, "eeg.gradient is off"
        if self.pulse == "off":
            yield "pulse_method", "eeg.pulse is off"
        if self.reference != "rest":
            yield "forward", "eeg.reference is not rest"


RAW_BOLD_KEYS = ("voxel_size", "slice_timing", "use_t1w")
Strategy = Literal["motion", "motion24", "tissue", "acompcor", "global"]


class BoldSettings(Section):
    """Which BOLD is read, how it is preprocessed if it is raw, and how it is denoised."""

    preprocess: Literal["auto", "always", "never"] = setting(
        "auto",
        "choice",
        "auto preprocesses raw BOLD where a task has none that is preprocessed; or always, or "
        "never.",
        "input",
    )
    voxel_size: float = setting(
        3.0, "mm", "Of raw BOLD once it is in the template's space.", "input", ge=1, le=12
    )
    slice_timing: bool = setting(
        True, "true or false", "Correct raw BOLD for the sidecar's SliceTiming."
    )
    use_t1w: bool = setting(
        True, "true or false", "Register raw BOLD through the T1w image, if there is one.", "input"
    )
    space: Space | None = setting(
        None,
        "label",
        "Space to analyse in. Empty: an MNI space if there is one. Raw BOLD can go to "
        "MNI152NLin2009aSym or stay native. With `pattern`, it states those files' space.",
        "input",
    )
    resolution: Label | None = setting(
        None, "label", "The res- label, where there are several.", "input"
    )
    desc: Label = setting("preproc", "label", "The desc- label of preprocessed BOLD.", "input")
    pattern: str | None = setting(
        None,
        "path pattern",
        "Preprocessed BOLD outside a derivatives folder, relative to the BIDS folder, with "
        "{subject}, {session}, {task}, {run} and *.",
        "input",
    )
    mask: str | None = setting(
        None,
        "path pattern",
        "Brain mask, in the space of the analysis. Empty: the one beside the BOLD, else computed.",
        "input",
    )
    confounds_file: str | None = setting(
        None,
        "path pattern",
        "Confounds table with fMRIPrep's column names. Empty: the one beside the BOLD.",
        "input",
    )
    repetition_time: float | None = setting(
        None, "s", "The TR, where header and sidecar disagree or lack it.", "input", gt=0, le=60
    )
    smoothing: float = setting(6.0, "mm FWHM", "Gaussian smoothing; 0 for none.", ge=0, le=50)
    high_pass: float = setting(
        1 / 128, "Hz", "Slower drift is removed by cosines; 0 for none.", ge=0, le=0.2
    )
    confounds: Literal["auto", "none"] | Annotated[tuple[Strategy, ...], OneOrMore] = setting(
        "auto",
        "choices",
        "Any of motion, motion24, tissue, acompcor and global; or none. auto is motion and "
        "tissue, as far as the table has them.",
    )
    confound_columns: Names = setting((), "columns", "Further columns of the confounds table.")
    max_displacement: float | None = setting(
        0.5, "mm", "Volumes with a larger framewise displacement are censored. Empty: none.", gt=0
    )

    @field_validator("confounds", mode="before")
    @classmethod
    def _not_blank(cls, value: Any) -> Any:
        if value is None:  # taken for an empty list, it would turn denoising off unnoticed
            raise ValueError("should be auto, none or a list")
        return value

    def without_effect(self) -> Iterator[tuple[str, str]]:
        if self.preprocess == "never":
            for key in RAW_BOLD_KEYS:
                yield key, "bold.preprocess is never"
        elif self.space == "native":
            yield "voxel_size", "bold.space is native"


class InferenceSettings(Section):
    """Tests and thresholds."""

    alpha: float = setting(0.05, "probability", "Significance level.", "group", gt=0, lt=1)
    permutations: int = setting(
        1000, "draws", "Draws from the null.", "group", ge=19, le=MAX_PERMUTATIONS
    )
    correction: Literal["fwe", "fdr", "none"] = setting(
        "fwe",
        "choice",
        "fwe, fdr or none: what cluster tables and figures are thresholded by. All three maps "
        "are always written.",
        "group",
    )
    min_cluster_size: int = setting(
        1, "voxels", "Smaller clusters stay out of tables and figures.", "group", ge=1
    )
    null_model: Literal["auto", "shift", "phase", "shuffle"] = setting(
        "auto",
        "choice",
        "shift (circular, within runs), phase (randomised) or shuffle (ignores "
        "autocorrelation, so too lenient). auto is shift, or phase where shifts are too few.",
    )
    task_covariates: bool = setting(
        True,
        "true or false",
        "Remove the task response from both modalities first, so that maps show coupling "
        "beyond the task.",
    )
    task_model: Literal["flexible", "canonical", "onsets"] = setting(
        "flexible",
        "choice",
        "flexible: per condition, the HRF, its two derivatives and the stimulus as the EEG sees "
        "it. canonical: the same without derivatives. onsets: one HRF at all onsets, and no more.",
    )
    conditions: Conditions | None = setting(
        None, "trial types", "The events that make up the task. Empty: all."
    )
    event_duration: float = setting(
        0.0,
        "s",
        "How long the task's events last where they have no duration, as markers do.",
        ge=0,
    )


def require_in_band(key: str, edges: tuple[float, ...], kept: tuple[float, float]) -> None:
    if min(edges) < kept[0] or max(edges) > kept[1]:
        raise SettingsError(
            f"{key} ({' to '.join(f'{edge:g}' for edge in edges)} Hz) lies outside the "
            f"{kept[0]:g} to {kept[1]:g} Hz that the cleaned EEG holds.",
            "Change it, or eeg.high_pass, eeg.low_pass and eeg.sampling_rate.",
        )


class MethodSettings(Section):
    def check(self, eeg: EegSettings) -> None:
        """Raise SettingsError if the method cannot run so. Called only when it is selected."""

    def bands(self, eeg: EegSettings) -> list[tuple[float, float]]:
        """The frequencies, in Hz, that the method looks at."""
        return [(eeg.high_pass, eeg.low_pass)]

    def stimulation_frequency(self) -> float | None:
        return None

    def ignored_inference(self, inference: InferenceSettings) -> set[str]:
        """The keys of `inference` that make no difference to the method."""
        return set() if inference.task_covariates else {"task_model"}


class CommonSettings(Section):
    method: Names = setting((), "names", "The method, or a list of methods.", "group")
    random_seed: int = setting(0, "integer", "Seed of every random choice.", "group", ge=0)
    pairing: PairingSettings = PairingSettings()
    sync: SyncSettings = SyncSettings()
    eeg: EegSettings = EegSettings()
    bold: BoldSettings = BoldSettings()
    inference: InferenceSettings = InferenceSettings()
