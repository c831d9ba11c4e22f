"""One participant's connectomes: fMRI's, and one for each EEG band."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from sklearn.covariance import ledoit_wolf_shrinkage

from eegfmri_app.bold.parcellation import Parcellation, desikan_killiany
from eegfmri_app.core.grid import Grid, is_mni
from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import Band
from eegfmri_app.core.words import count, listing
from eegfmri_app.errors import DataError
from eegfmri_app.methods import wording
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import Design, lagged_design
from eegfmri_app.methods.events import duration_warnings
from eegfmri_app.methods.pooling import cut_bands, shared_grid
from eegfmri_app.methods.scca import figures
from eegfmri_app.methods.scca.anatomy import choose_head, covered_regions
from eegfmri_app.methods.scca.beamformer import (
    CUBIC_MM_A_POINT,
    REGULARISATION,
    Analytic,
    Head,
    filters,
)
from eegfmri_app.methods.scca.connectomes import partial_correlation, shrunk_precision
from eegfmri_app.methods.scca.geometry import distance
from eegfmri_app.methods.scca.settings import FMRI, PAPER_BANDS, SccaSettings
from eegfmri_app.stats.linear import unit_residuals

_METRICS = {
    "band": "The EEG band",
    "distance": "Affine-invariant, between its precision matrix and fMRI's",
    "r": "The correlation of their partial correlations over the edges",
}

Estimate = tuple[np.ndarray, float]  # a correlation matrix, and the shrinkage that it needs


def _estimate(series: np.ndarray, basis: np.ndarray) -> Estimate:
    unit = unit_residuals(series.astype(float), basis)
    shrinkage = ledoit_wolf_shrinkage(np.sqrt(len(unit)) * unit, assume_centered=True)
    return unit.T @ unit, max(float(shrinkage), 1e-6)


def _eeg_covariance(
    design: Design, signals: dict[Run, Analytic], head: Head, basis: np.ndarray, orthogonalise: bool
) -> Estimate:
    good = [each.values[:, each.good] for each in signals.values()]
    weights = filters(head.forward, sum((own @ own.conj().T).real.astype(float) for own in good))  # type: ignore[arg-type]
    covariance, shrinkage = _estimate(
        design.stack(lambda run: signals[run].envelopes(weights, head.members)), basis
    )
    if not orthogonalise:
        return covariance, shrinkage
    centres = {
        run: weights[[own[0] for own in head.members]] @ each.values
        for run, each in signals.items()
    }
    plain = unit_residuals(
        design.stack(lambda run: signals[run].per_volume(np.abs(centres[run]))), basis
    )

    def apart(region: int, run: Run) -> np.ndarray:
        return signals[run].apart_from(centres[run], region)

    r = np.array(
        [
            own @ unit_residuals(design.stack(partial(apart, region)), basis)
            for region, own in enumerate(plain.T)
        ]
    )
    np.fill_diagonal(r, 1)
    # Pair by pair, the result need not be a covariance; so take the nearest that is.
    values, vectors = np.linalg.eigh((r + r.T) / 2)
    return vectors * values.clip(0) @ vectors.T, max(shrinkage, 0.05)


def _mean_displacement(runs: Sequence[Run]) -> float | None:
    known = [run.displacement for run in runs if run.displacement is not None]
    return float(np.concatenate(known).mean()) if len(known) == len(runs) else None


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """NaN where shrinkage has left no edge."""
    return float(np.corrcoef(first, second)[0, 1]) if first.std() and second.std() else np.nan


def _tables(precisions: dict[str, np.ndarray], regions: list[str], atlas: str) -> list[Table]:
    about = {"region": "The row's region"} | dict.fromkeys(regions, "The column's region")
    return [
        Table(
            "relmat",
            f"{name}: {kind}",
            pd.DataFrame(matrix, pd.Index(regions, name="region"), regions).reset_index(),
            about,
            None,
            {"seg": atlas, "meas": name + kind},
        )
        for name, precision in precisions.items()
        for kind, matrix in (
            ("Precision", precision),
            ("PartialCorrelation", partial_correlation(precision)),
        )
    ]


def choose_regions(
    runs: Sequence[Run], grid: Grid, context: Context[SccaSettings]
) -> tuple[Parcellation, str, list[str], np.ndarray]:
    """The atlas, its description, and what `covered_regions` gives."""
    options = context.options
    atlas = context.inputs.parcellation(options.atlas, runs[0])
    source = (
        "the given atlas"
        if options.atlas
        else "the participant's Desikan-Killiany cortex (Desikan et al., 2006)"
    )
    if atlas is None:
        if not is_mni(grid.space):
            raise DataError(
                "BOLD is not in an MNI space, and has no parcellation beside it.",
                "Give one in scca.atlas.",
            )
        atlas, source = desikan_killiany(), source.replace("participant", "template")
    return atlas, source, *covered_regions(atlas, grid, options.min_coverage)


def choose_bands(runs: Sequence[Run], options: SccaSettings) -> tuple[dict[str, Band], list[str]]:
    key = "scca.power" if options.power else None
    return cut_bands(runs, options.power or PAPER_BANDS, key, narrowest=0.5)


def analyse(runs: Sequence[Run], context: Context[SccaSettings]) -> Result:
    options, inference = context.options, context.inference
    design = lagged_design(runs, [0.0], lambda run: run.tr, inference)
    runs, basis = design.runs, design.covariates(inference.task_covariates)
    grid, warnings = shared_grid({run.name: run.grid for run in runs})
    atlas, source, regions, inside = choose_regions(runs, grid, context)
    if outside := [name for name in atlas.regions if name not in regions]:
        warnings.append(f"Left out, as BOLD hardly covers them: {listing(outside)}.")
    head, rows, notes = choose_head(runs, atlas, regions, context)
    bands, cuts = choose_bands(runs, options)
    covariances = {
        FMRI: _estimate(design.stack(lambda run: run.grid.within(run.bold, grid) @ inside), basis)
    }
    for name, band in bands.items():
        signals = {run: Analytic.of(run, rows[run], band) for run in runs}
        covariances[name] = _eeg_covariance(design, signals, head, basis, options.orthogonalise)

    precisions = {name: shrunk_precision(*each) for name, each in covariances.items()}
    partials = {name: partial_correlation(each) for name, each in precisions.items()}
    upper = np.triu_indices(len(regions), 1)
    metrics = pd.DataFrame(
        [
            (
                name,
                distance(precisions[name], precisions[FMRI]),
                _correlation(partials[name][upper], partials[FMRI][upper]),
            )
            for name in bands
        ],
        columns=list(_METRICS),
    )
    nearest = metrics.loc[metrics["distance"].idxmin()]
    centres = np.array([atlas.voxels[name][0] for name in regions])
    on_template = is_mni(grid.space)
    return Result(
        findings=[
            f"Connectomes of {count(len(regions), 'region')} were made for fMRI and "
            f"{count(len(bands), 'EEG band')}. The nearest to fMRI's is {nearest['band']}, at a "
            f"distance of {nearest['distance']:.3g}. This is no test; the group stage relates "
            "them."
        ],
        warnings=[
            *warnings,
            *design.warnings,
            *duration_warnings(design.events, inference),
            *notes,
            *cuts,
        ],
        tables=[
            Table("metrics", "EEG against fMRI", metrics, _METRICS, "eeg"),
            *_tables(precisions, regions, atlas.name),
        ],
        figures=[
            Figure(
                "connectomes",
                "eeg",
                "Connectomes",
                "Partial correlations, with regions in the atlas's order.",
                figures.matrices(partials),
            )
        ],
        methods=[
            f"BOLD was averaged in {count(len(regions), 'region')} of {source}. The EEG was "
            "filtered to "
            f"{listing((f'{name} ({a:g}-{b:g} Hz)' for name, (a, b) in bands.items()), 20)} and "
            f"projected by an LCMV beamformer (Van Veen et al., 1997; {REGULARISATION:.0%} "
            "regularisation) "
            + (
                "on the given head model. "
                if options.forward
                else "on a template head, to each region's centre and a point for every "
                f"{CUBIC_MM_A_POINT / 1000:g} ml. "
            )
            + "Hilbert envelopes were averaged over each volume and "
            + (
                "taken at each region's centre, orthogonalised pair by pair (Hipp et al., 2012). "
                if options.orthogonalise
                else "region. "
            )
            + f"{wording.covariates_paragraph(inference, design)} Precision matrices of the "
            "standardised series were estimated with shrinkage (Ledoit and Wolf, 2004)."
        ],
        arrays={
            "covariances": np.array([each for each, _ in covariances.values()]),
            "centres": centres if on_template else centres * np.nan,
        },
        facts={
            "regions": regions,
            "measures": list(covariances),
            "shrinkages": [each for _, each in covariances.values()],
            "bands": {name: list(band) for name, band in bands.items()},
            "atlas": atlas.name,
            "displacement": _mean_displacement(runs),
        },
    )
