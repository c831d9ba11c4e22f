"""tri-PLS2 (Appendix A of Martínez-Montes et al., 2004), with BOLD as its Gram matrix.

With F (volumes, voxels) and G = F F', steps 7 and 8 give v = G c / sqrt(c' G c), and the
covariance c'v is that root. The inner regression of step 10 projects v on the scores so far, so
step 11 takes their span out of F. Nothing depends on the number of voxels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.methods.npls.draws import Reorderings, Rotations, fourier_frame
from eegfmri_app.methods.npls.parafac import orientation
from eegfmri_app.stats.linear import orthonormal_basis, project_out, reciprocal
from eegfmri_app.stats.surrogates import Surrogates

_STARTS = 5
_MOST_STEPS = 300
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Atom:
    """Its BOLD signature u, of length 1, is `dual @ bold`."""

    spatial: np.ndarray  # a (channels,), of length 1
    spectral: np.ndarray  # b (frequencies,), of length 1
    eeg_course: np.ndarray  # c (volumes,); more means more power
    bold_course: np.ndarray  # v (volumes,)
    dual: np.ndarray  # (volumes,)

    @property
    def weights(self) -> np.ndarray:
        return np.outer(self.spatial, self.spectral).ravel()

    @property
    def covariance(self) -> float:
        return float(self.eeg_course @ self.bold_course)

    @property
    def correlation(self) -> float:
        return float(np.corrcoef(self.eeg_course, self.bold_course)[0, 1])


def _unit(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows * reciprocal(np.sqrt(np.vecdot(rows, rows)))[..., None])


def _outer(spatial: np.ndarray, spectral: np.ndarray) -> np.ndarray:
    return (spatial[:, :, None] * spectral[:, None]).reshape(len(spatial), -1)


def starting_points(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spatial and spectral signatures (starts, ...) from the EEG's own largest components.

    The paper starts from one voxel, which can end at the second-best atom.
    """
    flat = spectra.reshape(len(spectra), -1)
    components = np.linalg.eigh(flat @ flat.T)[1][:, -_STARTS:].T @ flat
    left, _, right = np.linalg.svd(components.reshape(-1, *spectra.shape[1:]), full_matrices=False)
    return np.concatenate(left.swapaxes(1, 2)[:, :2]), np.concatenate(right[:, :2])


def climb(
    spectra: np.ndarray,
    gram: np.ndarray,
    starts: tuple[np.ndarray, np.ndarray],
    draws: Reorderings | Rotations,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The leading atom's a, b and c for each of `draws`, each from its best start.

    `gram` must already be free of the covariates and of earlier atoms.
    """
    flat = spectra.reshape(len(spectra), -1)
    tried, moving = [], np.arange(len(draws))
    for course in _outer(*starts) @ flat.T:
        drawn = draws.forward(np.tile(course, (len(draws), 1)), moving)
        tried.append(((drawn @ gram) * drawn).sum(axis=1))
    best = np.argmax(tried, axis=0)
    spatial, spectral = starts[0][best], starts[1][best]
    courses = draws.forward(_outer(spatial, spectral) @ flat.T, moving)
    for _ in range(_MOST_STEPS):
        partners = draws.adjoint(_unit(courses[moving] @ gram), moving)
        cross = (partners @ flat).reshape(len(moving), *spectra.shape[1:])
        # One power step stands for the SVD of step 5; both end at the same point.
        a = _unit((cross @ spectral[moving, :, None])[..., 0])
        b = _unit((a[:, None] @ cross)[:, 0])
        change = ((a - spatial[moving]) ** 2).sum(axis=1) + ((b - spectral[moving]) ** 2).sum(
            axis=1
        )
        spatial[moving], spectral[moving] = a, b
        courses[moving] = draws.forward(_outer(a, b) @ flat.T, moving)
        moving = moving[change > tolerance**2]
        if not len(moving):
            break
    return spatial, spectral, courses


@dataclass(frozen=True, eq=False)
class Residual:
    """What the covariates and the earlier atoms leave of both modalities."""

    spectra: np.ndarray  # (volumes, channels, frequencies)
    gram: np.ndarray  # (volumes, volumes)
    basis: np.ndarray  # orthonormal: the covariates and the earlier atoms' EEG courses

    @classmethod
    def of(cls, spectra: np.ndarray, gram: np.ndarray, covariates: np.ndarray | None) -> "Residual":
        constant = np.ones((len(gram), 1))
        basis = orthonormal_basis(
            constant if covariates is None else np.hstack([constant, covariates])
        )
        flat = project_out(spectra.reshape(len(gram), -1).astype(float), basis)
        return cls(flat.reshape(spectra.shape), _without(gram.astype(float), basis), basis)

    def leading_atom(self, start: Atom | None = None) -> Atom:
        starts = (
            (start.spatial[None], start.spectral[None]) if start else starting_points(self.spectra)
        )
        as_it_is = Reorderings(np.arange(len(self.gram))[None])
        found = climb(self.spectra, self.gram, starts, as_it_is, 1e-7)
        spatial, spectral, course = (each[0] for each in found)
        signs = orientation(spatial), orientation(spectral)
        course = course * signs[0] * signs[1]
        dual = project_out(course[:, None], self.basis)[:, 0]
        dual /= np.sqrt(max(dual @ self.gram @ dual, 1e-300))
        return Atom(spatial * signs[0], spectral * signs[1], course, self.gram @ dual, dual)

    def without(self, atom: Atom) -> "Residual":
        own = orthonormal_basis(atom.dual[:, None], beyond=self.basis)
        model = np.multiply.outer(atom.eeg_course, np.outer(atom.spatial, atom.spectral))
        return Residual(
            self.spectra - model, _without(self.gram, own), np.hstack([self.basis, own])
        )


def _without(gram: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return project_out(project_out(gram, basis).T, basis)


def fit_atoms(
    spectra: np.ndarray,
    gram: np.ndarray,
    n_atoms: int,
    *,
    covariates: np.ndarray | None = None,
    starts: Sequence[Atom] = (),
) -> list[Atom]:
    """Atoms of `spectra` (volumes, channels, frequencies), given `gram`, which is `bold @ bold.T`.

    The mean and `covariates` (volumes, q) are projected out of both. With `starts`, each atom is
    sought near one of an earlier fit.
    """
    residual, atoms = Residual.of(spectra, gram, covariates), []
    for index in range(n_atoms):
        atoms.append(residual.leading_atom(starts[index] if starts else None))
        residual = residual.without(atoms[-1])
    return atoms


def refit(residual: Residual, spectra: np.ndarray, surrogates: Surrogates) -> np.ndarray:
    """The leading atom's EEG course (draws, volumes), found anew in each draw of `spectra`."""
    spatial, spectral = starting_points(residual.spectra)
    starts = spatial.astype(np.float32), spectral.astype(np.float32)
    tables = np.array_split(surrogates.table, -(-len(surrogates) // _BATCH))

    def courses(
        spectra: np.ndarray, gram: np.ndarray, batches: Iterable[Reorderings | Rotations]
    ) -> np.ndarray:
        spectra, gram = spectra.astype(np.float32), gram.astype(np.float32)
        return np.vstack([climb(spectra, gram, starts, draws, 2e-3)[2] for draws in batches])

    if surrogates.model == "phase":
        frame = fourier_frame(surrogates.run_lengths)
        turns = (Rotations(each, surrogates.run_lengths) for each in tables)
        found = (
            courses(np.tensordot(frame, spectra, 1), frame @ residual.gram @ frame.T, turns) @ frame
        )
    else:
        found = courses(spectra, residual.gram, map(Reorderings, tables))
    return project_out(found.T.astype(float), residual.basis).T
