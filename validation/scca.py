"""sCCA on the real cohort of Wirsich et al. (2024): 21 controls, imaginary coherency."""

import os
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.distance import squareform

from eegfmri_app.methods.scca.connectomes import Cohort
from eegfmri_app.methods.scca.relate import relate
from eegfmri_app.methods.scca.settings import PAPER_BANDS
from tests.results import frame
from tests.scca.test_mathematics import context

if __name__ == "__main__":
    (path,) = (Path(os.environ["EEGFMRI_REFERENCE"]) / "data/connectomes").glob("*.mat")
    sessions = [each["sess"] for each in loadmat(path, simplify_cells=True)["subj"]]
    edges = {"fmri": [each["fMRI"] for each in sessions]}
    for index, band in enumerate(PAPER_BANDS):
        edges[band] = [each["EEG"]["bands"][index]["conn"] for each in sessions]
    matrices = {name: np.array(list(map(squareform, own))) for name, own in edges.items()}
    names = [str(number) for number in range(68)]
    cohort = Cohort(names[: len(sessions)], names, np.full((68, 3), np.nan), matrices, False)
    result = relate(cohort, context(permutations=99, resamples=10))
    print(result.findings[0], frame(result, "metrics").round(3).to_string(), sep="\n")
