"""The evidence behind xMCC's null and target, on real BOLD. Needs EEGFMRI_REFERENCE."""

import os
import tempfile
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np

from eegfmri_app.bold import confounds, denoise
from eegfmri_app.stats.correlation import Segment, concatenated_test, correlation_test
from eegfmri_app.stats.linear import orthonormal_basis, project_out, unit_columns, unit_residuals
from eegfmri_app.stats.surrogates import make_surrogates
from tests.app.test_real_recordings import PATCH, assemble
from tests.builders import app, ar1, statmap

REFERENCE = Path(os.environ["EEGFMRI_REFERENCE"])
PREDICTORS_PER_RUN = 200


def shift_test(series, bold, finish):
    surrogates = make_surrogates([len(bold)], 1000, np.random.default_rng(0))
    segment = Segment(
        len(bold), lambda draws: finish(surrogates.apply(series, draws)), lambda: bold
    )
    return concatenated_test([segment], len(surrogates))


def rejections(series, bold, nuisance, rng):
    basis = orthonormal_basis(nuisance)
    residuals, clean = project_out(series, basis), unit_residuals(bold, basis)

    def again(drawn):
        return unit_residuals(drawn, basis)

    tests = {
        "shift the residuals": shift_test(residuals, clean, unit_columns),
        "shift the residuals, project again": shift_test(residuals, clean, again),
        "shift the raw predictor, project": shift_test(series, clean, again),
        "ours": correlation_test(series, bold, nuisance=nuisance, seed=rng),
    }
    return {name: test.p_fwe.min() <= 0.05 for name, test in tests.items()}


def false_positive_rates():
    haxby, rng = REFERENCE / "data/haxby", np.random.default_rng(0)
    mask = nib.load(haxby / "mask.nii.gz").get_fdata() > 0
    print("Family-wise false positives: simulated AR(1) 0.85 predictors against real BOLD")
    for strategy, shared in product(("motion", "motion24"), (0, 2)):
        outcomes = []
        for folder in sorted(haxby.glob("run*")):
            bold = nib.load(folder / "bold_1slice.nii.gz").get_fdata(dtype=np.float32)[mask].T
            motion = np.roll(np.loadtxt(folder / "bold_moest.txt"), 3, axis=1)
            columns = confounds.regressors(
                dict(zip(confounds.MOTION, motion.T, strict=True)).get, [strategy], []
            )
            nuisance = np.column_stack([denoise.drift_cosines(len(bold), 2.5, 1 / 128), *columns])
            for _ in range(PREDICTORS_PER_RUN):
                series = (
                    ar1(rng, len(bold) + 30, 0.85)[30:] + shared * columns[0] / columns[0].std()
                )
                series = series[:, None].astype(np.float32)
                outcomes.append(rejections(series, bold - bold[0], nuisance, rng))
        print(f"  {strategy}, {'with' if shared else 'no'} motion in the EEG, n = {len(outcomes)}")
        for name in outcomes[0]:
            print(f"    {name}: {np.mean([each[name] for each in outcomes]):.1%}")


def detections():
    lines = ["Real EEG planted into real BOLD: studies in which the patch is found"]
    cases = list(product((13, 17, 21), ((1, 2), (3,), (5, 6))))
    for size, share in product((0, 0.5, 1), (0.01, 1)):
        found = []
        for frequency, runs in cases:
            with tempfile.TemporaryDirectory() as folder:
                bids, out = Path(folder, "bids"), Path(folder, "out")
                settings = assemble(bids, REFERENCE, size, frequency, runs)
                chosen = ("--config", settings, "--set", f"xmcc.target_share={share}")
                assert app(bids, out, "participant", *chosen) == 0
                p = statmap(out, "eeg", "pfwe")
                found.append((p[PATCH] if size else p).min() <= 0.05)
        lines.append(f"  size {size}, target_share {share}: {sum(found)} of {len(found)}")
    print("\n".join(lines))


if __name__ == "__main__":
    false_positive_rates()
    detections()
