"""Whether what cleaning left of lines and slice harmonics matters to the chosen methods."""

from collections.abc import Sequence

import numpy as np

from eegfmri_app.core.run import Eeg
from eegfmri_app.core.settings import Band, CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.eeg.lines import SHORTEST_SECONDS, Spectrum
from eegfmri_app.pipeline.cautions import speaks_of_bands
from eegfmri_app.pipeline.config import method_settings

_MATTERS = 0.25  # of the EEG's power, and so half its size
_WIDEST = 15.0  # Hz; a method that takes a wider band looks at its parts too


def _worst_share(spectrum: Spectrum, peaks: Sequence[Band], band: Band) -> tuple[float, list[Band]]:
    """The peaks' power over the EEG's in `band`, in the upper-quartile channel; and those peaks."""
    inside = [(max(a, band[0]), min(b, band[1])) for a, b in peaks]
    inside = [each for each in inside if spectrum.between(*each).any()]
    tall = [p for p in inside if np.percentile(spectrum.excess(*p) / spectrum.level(*p), 75) > 0.5]
    covered = np.any([spectrum.between(*each) for each in tall], axis=0)
    shares = [0.0]
    for peak in tall:
        low = max(min(np.mean(peak) - _WIDEST / 2, band[1] - _WIDEST), band[0])
        part = (low, min(low + _WIDEST, band[1]))
        above = (spectrum.power - spectrum.background)[:, covered & spectrum.between(*part)]
        excess = above.sum(axis=1) * spectrum.frequencies[1]
        shares.append(float(np.percentile(excess / spectrum.level(*part), 75)))
    return max(shares), tall


def residue_warnings(
    eeg: Eeg, peaks: Sequence[Band], removed: Sequence[Band], settings: CommonSettings
) -> list[str]:
    """`peaks` are the bands of all lines and slice harmonics; `removed`, of the lines removed."""
    if (~eeg.bad).sum() < SHORTEST_SECONDS * eeg.sfreq:
        return []
    spectrum, warnings = Spectrum.of(eeg.data[:, ~eeg.bad], eeg.sfreq), []
    for name in settings.method:
        options, own = method_settings(settings, name), list(peaks)
        if stimulation := options.stimulation_frequency():
            harmonics = stimulation * np.arange(1, 5)
            own = [(a, b) for a, b in peaks if not ((harmonics >= a) & (harmonics <= b)).any()]
            if taken := [f"{f:g}" for f in harmonics if any(a <= f <= b for a, b in removed)]:
                warnings.append(
                    f"a line at {listing(taken)} Hz was removed, where {name} looks for the "
                    f"response. If it is the response, set eeg.keep_frequencies: [{taken[0]}]."
                )
        for low, high in options.bands(settings.eeg) if speaks_of_bands(name, settings) else ():
            band = (max(low, eeg.band[0]), min(high, eeg.band[1]))
            share, tall = _worst_share(spectrum, own, band)
            if share > _MATTERS:
                where = listing(sorted({f"{np.mean(each):.0f}" for each in tall}), most=6)
                warnings.append(
                    f"what is left of lines or slice harmonics near {where} Hz has "
                    f"{np.sqrt(share):.1f} times the size of the EEG around them, inside the "
                    f"{low:g}-{high:g} Hz that {name} analyses. Choose a band without them."
                )
    return warnings
