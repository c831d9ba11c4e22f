"""N-PLS for one participant's runs of one task."""

from collections.abc import Sequence

import numpy as np

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import Figure, Result
from eegfmri_app.core.run import Run
from eegfmri_app.errors import DataError
from eegfmri_app.methods import wording
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.npls import figures, source_report, text
from eegfmri_app.methods.npls.atom_report import AtomReport
from eegfmri_app.methods.npls.draws import autoregressive_order, block_bootstrap
from eegfmri_app.methods.npls.inference import (
    AtomNull,
    atom_null,
    held_apart,
    held_out_correlations,
    jackknife_t,
    jointly,
)
from eegfmri_app.methods.npls.parafac import LEAST_CONSISTENCY, Parafac, explore, fit_parafac
from eegfmri_app.methods.npls.settings import NplsSettings
from eegfmri_app.methods.npls.tensor import Tensor, build_tensor
from eegfmri_app.methods.npls.tripls import Residual, fit_atoms
from eegfmri_app.methods.pooling import shared_grid
from eegfmri_app.stats.correlation import Segment, concatenated_test
from eegfmri_app.stats.linear import project_out, unit_columns, unit_residuals
from eegfmri_app.stats.permutation import MapTest
from eegfmri_app.stats.surrogates import Surrogates, make_surrogates

_GAP_SECONDS = 16  # between training and test, for the HRF to pass
# Under many covariates the null of linear power is a little narrow: see docs/calibration.md.
_MARGIN = 2


def require_room_for(atoms: int, shape: Sequence[int]) -> None:
    if atoms > min(shape):
        raise DataError(
            f"npls.atoms is {atoms}, more than the {min(shape)} channels or frequencies.",
            "Lower it, or leave it empty.",
        )


def _parafac(spectra: np.ndarray, options: NplsSettings) -> tuple[list[Parafac], Parafac]:
    """The models that were tried, and the one with as many atoms as N-PLS will have."""
    models, supported = explore(spectra)
    wanted = options.atoms or supported
    require_room_for(wanted, spectra.shape)
    if wanted > len(models):
        models.append(fit_parafac(spectra, wanted))
    return models, next(model for model in models if model.n_atoms == wanted)


def _null(
    tensor: Tensor, parafac: Parafac, context: Context[NplsSettings]
) -> tuple[Surrogates, str]:
    inference, lengths, rng = context.inference, tensor.design.run_lengths, context.rng("null")
    if context.options.test == "bootstrap":
        block = 2 * max(map(autoregressive_order, parafac.scores.T)) + 1
        words = f"a bootstrap of blocks of {block} volumes"
        return block_bootstrap(lengths, block, inference.permutations, rng), words
    null = make_surrogates(
        lengths,
        inference.permutations,
        rng,
        inference.null_model,
        inference.alpha,
    )
    return null, wording.null_words(null.model).removeprefix("amplitude-adjusted ")


def _voxel_test(null: AtomNull, bold: np.ndarray) -> MapTest:
    courses = unit_columns(null.courses[:, :, None]).astype(np.float32)
    segment = Segment(len(bold), lambda draws: courses[draws], lambda: bold)
    return concatenated_test([segment], len(courses), signed=True)


def _bold(tensor: Tensor, grid: Grid, basis: np.ndarray, scaled: bool) -> np.ndarray:
    bold = tensor.design.stack(lambda run: run.grid.within(run.bold, grid))
    return unit_residuals(bold, basis) if scaled else project_out(bold, basis)


def _warnings(parafac: Parafac, has_task: bool, context: Context[NplsSettings]) -> list[str]:
    warnings = wording.inference_warnings(context.inference)
    warnings += wording.task_warnings(
        context.inference, [has_task], wording.sounds_like_a_task(context.name)
    )
    if parafac.consistency < LEAST_CONSISTENCY:
        warnings.append(
            f"With {parafac.n_atoms} atoms the core consistency is {parafac.consistency:.0f}%, so "
            "the EEG does not support so many. Lower npls.atoms, or leave it empty."
        )
    if context.options.test == "bootstrap":
        warnings.append(
            "The block bootstrap breaks the spectra's smoothness, so its maps cannot be trusted. "
            "Use npls.test: covariance."
        )
    return warnings


def analyse(runs: Sequence[Run], context: Context[NplsSettings]) -> Result:
    options, inference = context.options, context.inference
    grid, warnings = shared_grid({run.name: run.grid for run in runs})
    tensor = build_tensor(runs, options, inference)
    design, tr = tensor.design, runs[0].tr
    basis, has_task = design.covariates(inference.task_covariates), bool(design.task.shape[1])
    bold = _bold(tensor, grid, basis, options.scale_bold)
    data = Residual.of(tensor.values, bold @ bold.T, basis)
    models, parafac = _parafac(data.spectra, options)
    if np.linalg.matrix_rank(data.gram, rtol=1e-5, hermitian=True) < parafac.n_atoms:
        raise DataError("BOLD has too few voxels for so many atoms.", "Lower npls.atoms.")
    atoms = fit_atoms(data.spectra, data.gram, parafac.n_atoms, covariates=basis)
    surrogates, null_words = _null(tensor, parafac, context)
    block = max(round(options.jackknife_block / tr), 1)
    held_out = held_out_correlations(data, atoms, round(_GAP_SECONDS / tr))
    pseudo_t = jackknife_t(data, atoms, bold, block)
    sources, unimaged = source_report.model_for(tensor.montage) if options.sources else (None, [])

    warnings += [*tensor.warnings, *_warnings(parafac, has_task, context), *unimaged]
    result = Result(grid, warnings=warnings)
    if _MARGIN / len(surrogates) > inference.alpha:
        warnings.append(
            f"With {len(surrogates) - 1} draws, no atom can reach p ≤ {inference.alpha:g}."
        )
    report = AtomReport(result, tensor, parafac, sources, inference)
    nulls = [
        atom_null(data, atoms[index], apart, surrogates, context.rng(f"atom {index}"))
        for index, apart in enumerate(held_apart(atoms, parafac))
    ]
    tests = [_voxel_test(null, unit_residuals(bold, null.basis)) for null in nulls]
    for index, (null, (p, test)) in enumerate(zip(nulls, jointly(nulls, tests), strict=True)):
        if options.test == "bootstrap":
            p = null.p(of_correlation=True)
        else:
            p, test = min(_MARGIN * p, 1), test.one_of(_MARGIN)
        report.add(
            atoms[index],
            test,
            p=p,
            p_voxel=float(tests[index].p_fwe.min()),
            p_covariance=null.p(),
            held_out=float(held_out[index]),
            signature=atoms[index].dual @ bold,
            pseudo_t=pseudo_t[index],
        )
    report.finish()
    result.figures.append(
        Figure(
            "parafac",
            "eeg",
            "PARAFAC of the EEG alone",
            "Left: the dashed line is the number of atoms used. Segments above the dotted leverage "
            "were interpolated; gaps are bad EEG.",
            figures.exploration(models, parafac.n_atoms, tensor, options.max_leverage),
        )
    )
    result.methods += [
        text.model_paragraph(tensor, options, parafac, len(atoms)),
        wording.covariates_paragraph(inference, design).replace(" and the lagged stimulus", "")
        + text.LEVELLED * (has_task and inference.task_covariates),
        text.null_paragraph(options, null_words, len(surrogates) - 1, block),
        *[source_report.PARAGRAPH] * bool(sources),
        wording.inference_paragraph(inference, grid, text.family(len(atoms))),
    ]
    return result
