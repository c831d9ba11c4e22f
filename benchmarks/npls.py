"""N-PLS's null refits beside TensorLy's CP_PLSR, on simulated arrays."""

import time

import numpy as np
from tensorly.regression import CP_PLSR

from benchmarks.measure import faster, longer
from eegfmri_app.methods.npls.inference import atom_null
from eegfmri_app.methods.npls.tripls import Residual, fit_atoms
from eegfmri_app.stats.surrogates import make_surrogates

SHAPE, ATOMS, REFITS = (300, 32, 100), 3, 1000


def simulated(n_voxels):
    rng = np.random.default_rng(0)
    scores, spatial, spectral = (rng.standard_normal((size, ATOMS)) for size in SHAPE)
    tensor = np.einsum("tk,dk,wk->tdw", scores * [1, 0.8, 0.6], spatial, spectral)
    bold = rng.standard_normal((SHAPE[0], n_voxels), dtype=np.float32)
    bold[:, : n_voxels // 50] += scores[:, :1].astype(np.float32)
    return tensor + rng.standard_normal(SHAPE), bold


def ours(tensor, bold):
    """Everything from the voxels to every atom's p, with the Gram matrix and the observed fit."""
    rng, start = np.random.default_rng(0), time.perf_counter()
    data = Residual.of(tensor, bold @ bold.T, None)
    atoms = fit_atoms(data.spectra, data.gram, ATOMS)
    null = make_surrogates([150, 150], REFITS, rng)
    courses = np.column_stack([atom.eeg_course for atom in atoms])
    for index, atom in enumerate(atoms):
        atom_null(data, atom, courses[:, :index], null, rng).p()
    return time.perf_counter() - start


def theirs(tensor, bold):
    seconds = []
    for shift in (40, 110, 190):
        start = time.perf_counter()
        CP_PLSR(ATOMS).fit(np.roll(tensor, shift, axis=0), bold)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def measure():
    data = simulated(60_000)
    own, peer = ours(*data), theirs(*data)
    task = "A null refit of 3 atoms without maps: 300 x 32 x 100 spectra, 60,000 voxels"
    yield faster(task, own / REFITS, "TensorLy's `CP_PLSR`", peer)
    more = ours(*simulated(600_000))
    yield longer("The same with 600,000 voxels", more / REFITS, "60,000", own / REFITS)
