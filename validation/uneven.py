"""The GLM's false positives and power on simulated runs whose volumes are unevenly spaced."""

from unittest.mock import patch

import numpy as np

from eegfmri_app.methods.glm import uneven
from eegfmri_app.plots import canvas
from tests.glm.test_uneven_volumes import fit
from tests.results import found

SPACINGS = {
    "Clusters of 3, every 12 s": (12.0 * np.arange(40)[:, None] + 2 * np.arange(3)).ravel(),
    "Clusters of 4, every 30 s": (30.0 * np.arange(30)[:, None] + np.arange(4)).ravel(),
    "2 to 10 s apart at random": np.cumsum(np.random.default_rng(0).integers(2, 11, 120)) * 1.0,
}


def rates(onsets):
    wrong = np.mean([found(fit(seed, 0, onsets), "alpha").any() for seed in range(300)])
    right = np.mean([found(fit(seed, 0.6, onsets), "alpha")[:5].any() for seed in range(100)])
    return f"{wrong:.1%} | {right:.0%}"


if __name__ == "__main__":
    canvas._picture = lambda draw: b""
    print("| Spacing | False positives | Power | By volumes: false positives | Power |")
    for name, onsets in SPACINGS.items():
        in_time = rates(4 + onsets)
        with patch.object(uneven, "is_uneven", return_value=False):
            print(f"| {name} | {in_time} | {rates(4 + onsets)} |", flush=True)
