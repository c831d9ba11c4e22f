"""From preprocessed BOLD on disk to a denoised matrix."""

from dataclasses import dataclass, replace

import numpy as np

from eegfmri_app.bold import denoise
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.settings import BoldSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.bold_file import read_voxels
from eegfmri_app.dataset.confounds_file import read_confounds
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.errors import DataError

_MUCH_CENSORED = 0.25


@dataclass(frozen=True, eq=False)
class PreparedBold:
    bold: np.ndarray
    grid: Grid
    nuisance: np.ndarray
    censored: np.ndarray
    steps: list[str]  # methods text
    warnings: list[str]


def _steps(found: Inspection, settings: BoldSettings, in_percent: bool) -> list[str]:
    files, confounds = found.pair.bold, found.confounds
    mask = "its brain mask" if files.mask else "a mask computed from its intensity"
    done = [f"masked with {mask}"]
    if settings.smoothing:
        done.append(f"smoothed within it ({settings.smoothing:g} mm FWHM)")
    if in_percent:
        done.append("scaled to percent signal change")
    drift = f"cosines below {settings.high_pass:.3g} Hz" if settings.high_pass else "the mean"
    pace = f"TR {found.timing.tr:g} s" if found.timing.is_even else "volumes at uneven times"
    steps = [
        f"BOLD as preprocessed by {files.made_by} (space {files.space}, {pace}) "
        f"was {listing(done)}. "
        f"The nuisance model held {listing([*confounds.described, drift])}."
    ]
    if confounds.displacement is not None and settings.max_displacement:
        steps.append(
            f"Volumes with a framewise displacement (Power et al., 2012) above "
            f"{settings.max_displacement:g} mm, and any marked as not in steady state, "
            "were censored."
        )
    return steps


def with_confounds(found: Inspection, files: BoldFiles, settings: BoldSettings) -> Inspection:
    """The inspection of a run's timing, completed by its preprocessed `files`."""
    confounds = read_confounds(files, found.timing.n_volumes, settings)
    warnings = [*found.warnings, *confounds.warnings]
    return replace(
        found, pair=replace(found.pair, bold=files), confounds=confounds, warnings=warnings
    )


def without_bold(found: Inspection) -> PreparedBold:
    """No voxels, for work that needs only the volumes' times."""
    nothing = np.empty((found.timing.n_volumes, 0), dtype=np.float32)
    grid = Grid(np.zeros((1, 1, 1), dtype=bool), np.eye(4), found.pair.bold.space)
    return PreparedBold(nothing, grid, nothing, ~found.covered, [], [])


def prepare_bold(found: Inspection, settings: BoldSettings) -> PreparedBold:
    image = found.pair.bold.image
    censored = found.confounds.censored | ~found.covered
    if censored.all():
        raise DataError("all its volumes are censored.", "Raise bold.max_displacement.", image)
    bold, grid, warnings = read_voxels(found.pair.bold)
    denoise.smooth(bold, grid, settings.smoothing)
    in_percent = denoise.centre_and_scale(bold, ~censored)
    if found.timing.is_even:
        drift = denoise.drift_cosines(len(bold), found.timing.tr, settings.high_pass)
    else:
        drift = denoise.drift_cosines_at(found.volume_onsets, found.timing.tr, settings.high_pass)
    nuisance = np.column_stack([drift, *found.confounds.regressors])
    denoise.regress_out(bold, nuisance, ~censored)
    if censored.mean() > _MUCH_CENSORED:
        warnings.append(f"{image.name}: {censored.mean():.0%} of the volumes were censored.")
    return PreparedBold(
        bold, grid, nuisance, censored, _steps(found, settings, in_percent), warnings
    )
