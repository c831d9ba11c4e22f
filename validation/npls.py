"""N-PLS's false positives against real, unrelated BOLD, and how far its source images err."""

import os
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np

from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.methods.npls import participant
from eegfmri_app.methods.npls.montage import choose_montage
from eegfmri_app.methods.npls.settings import NplsSettings
from eegfmri_app.methods.npls.sources import source_model
from eegfmri_app.plots import canvas
from eegfmri_app.simulate import paradigms, scalp
from tests.builders import make_run
from tests.npls.test_mathematics import PAIRS
from tests.npls.test_method import context, simulated
from tests.results import frame


def false_positives(test):
    folder = Path(os.environ["EEGFMRI_REFERENCE"]) / "data/haxby"
    images = [nib.load(path).get_fdata() for path in sorted(folder.rglob("*25mm*.nii*"))]
    runs = [each.reshape(-1, each.shape[-1]).T for each in images if each.ndim == 4]
    p = []
    for seed in range(150):
        bold = runs[seed % len(runs)]
        run = make_run(simulated(seed).eeg.data, bold[:, bold.min(axis=0) > 0][:, :216], 50, tr=2.5)
        drift = np.vander(np.linspace(-1, 1, len(bold)), 4)
        result = participant.analyse([replace(run, nuisance=drift)], context(atoms=2, test=test))
        p.append(frame(result, "metrics")["p"])
    return (np.array(p) <= 0.05).any(axis=1).mean()


def source_errors(options, radial):
    montage = choose_montage(scalp.CHANNELS, template_positions(scalp.CHANNELS), options)
    model, rng = source_model(montage.electrodes, montage.of_electrodes), np.random.default_rng(0)
    points = model.grid.coordinates()
    depth = np.linalg.norm(points - (0, -18, 10), axis=1)
    places = rng.choice(points[(depth > 45) & (depth < 65) & (points[:, 2] > 0)], 100)
    directions = places - (0, -18, 5) if radial else rng.standard_normal(places.shape)
    dipoles = [paradigms.Dipole(*each, None) for each in zip(places, directions, strict=True)]
    power = (montage.of_channels @ scalp.patterns(dipoles)) ** 2
    peaks = points[[model.image(each).argmax() for each in power.T]]
    return np.percentile(np.linalg.norm(peaks - places, axis=1), [50, 90]).round()


if __name__ == "__main__":
    canvas._picture = lambda draw: b""
    for test in ("covariance", "bootstrap"):
        print(f"{test}: {false_positives(test):.1%} of 150 uncoupled runs have a significant atom")
    for name, options in (("average", NplsSettings()), ("bipolar", NplsSettings(bipolar=PAIRS))):
        for radial in (True, False):
            kind = "radial" if radial else "any direction"
            print(f"{name}, {kind}: median and 90% error {source_errors(options, radial)} mm")
