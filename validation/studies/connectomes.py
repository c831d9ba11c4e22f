"""What sCCA needs beside runs: a small atlas, and real connectomes that are paired at random."""

from functools import cache

import numpy as np
from scipy.io import loadmat
from scipy.spatial.distance import squareform

from eegfmri_app.bold.parcellation import numbered
from eegfmri_app.methods.scca.connectomes import Cohort
from eegfmri_app.methods.scca.settings import FMRI, PAPER_BANDS
from validation.studies.people import reference
from validation.studies.signals import brain

REGIONS = 8


@cache
def _octants():
    grid = brain()
    codes = 1 + (grid.coordinates() > (0, -18, 17)) @ [1, 2, 4]
    return numbered(grid.volume(codes), grid.affine)


class Octants:
    """Stands in for the dataset, and gives the simulated brain's eighths as its atlas."""

    def parcellation(self, pattern, run):
        return _octants()


@cache
def _real():
    (path,) = (reference() / "connectomes").glob("*.mat")
    sessions = [each["sess"] for each in loadmat(path, simplify_cells=True)["subj"]]
    edges = {FMRI: [each["fMRI"] for each in sessions]}
    for index, band in enumerate(PAPER_BANDS):
        edges[band] = [each["EEG"]["bands"][index]["conn"] for each in sessions]
    return {name: np.array(list(map(squareform, own))) for name, own in edges.items()}


def mismatched(rng, size):
    """Some regions of real connectomes: `size` people's fMRI, with other people's EEG."""
    real = _real()
    people, regions = rng.permutation(len(real[FMRI])), rng.choice(68, REGIONS, replace=False)
    matrices = {
        name: own[np.ix_(people[:size] if name == FMRI else people[-size:], regions, regions)]
        for name, own in real.items()
    }
    subjects, centres = list(map(str, range(size))), np.full((REGIONS, 3), np.nan)
    return Cohort(subjects, list(map(str, regions)), centres, matrices, False)
