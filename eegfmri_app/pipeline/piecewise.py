"""Removing the scanner's artifacts from each unbroken stretch of a run, and joining the results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from eegfmri_app.core.settings import EegSettings
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.dataset.stretches import Stretch
from eegfmri_app.eeg.downsample import Source
from eegfmri_app.eeg.scanner.clean import Cleaning, remove_artifacts
from eegfmri_app.errors import DataError, about_file
from eegfmri_app.pipeline.marks import Saturated

# Where the high-pass halves a signal, relative to the band's edge. At the edge itself, the default
# would take a sixth off a P3.
HALF_AMPLITUDE = 0.5
_EDGE_SECONDS = 0.5  # beside a gap, where filters ring


@dataclass(frozen=True, eq=False)
class Pieces:
    """Cleaned stretches, and where their samples lie on the run's clock."""

    cleanings: Sequence[Cleaning]
    samples: np.ndarray  # of the run, for each sample of the stretches laid end to end
    sfreq: float
    main: int  # the stretch that holds most of the scan
    untrusted: np.ndarray  # (spans, 2) seconds: beside a gap, or with an artifact left in
    warnings: list[str]

    def spread(self, packed: np.ndarray, in_gaps: float = 0) -> np.ndarray:
        """Stretches that lie end to end along the last axis, on the run's clock."""
        if packed.shape[-1] == self.samples[-1] + 1:
            return packed
        result = np.full((*packed.shape[:-1], self.samples[-1] + 1), in_gaps, dtype=packed.dtype)
        result[..., self.samples] = packed
        return result

    def joined(self) -> Cleaning:
        """All as one, on the run's clock. What was decided is what the main stretch showed."""
        main = self.cleanings[self.main]
        if len(self.cleanings) == 1 and not self.samples[0]:
            return main
        lengths = [each.data.shape[1] for each in self.cleanings]
        starts = self.samples[np.cumsum([0, *lengths[:-1]])] / self.sfreq
        beats = main.beats
        if beats:
            found = [(c.beats, t) for c, t in zip(self.cleanings, starts, strict=True) if c.beats]
            beats = replace(
                beats,
                times=np.concatenate([own.times + start for own, start in found]),
                repaired=np.concatenate([own.repaired for own, _ in found]),
            )
        data = self.spread(np.hstack([each.data for each in self.cleanings]))
        with_pulse = self.spread(np.hstack([each.gradient.data for each in self.cleanings]))
        return replace(
            main, data=data, beats=beats, gradient=replace(main.gradient, data=with_pulse)
        )


def _clean(
    found: Inspection,
    stretch: Stretch,
    source: Source,
    settings: EegSettings,
    sfreq: float,
    pulse: Literal["auto", "on", "off"],
) -> Cleaning:
    channels = found.eeg.channels

    def sound(*kinds: str) -> list[int]:
        rows = np.flatnonzero(np.isin(channels.types, kinds) & ~channels.bad)
        return [int(row) for row in rows]

    with about_file(stretch.signal.path):
        return remove_artifacts(
            source,
            stretch.scans,
            sfreq,
            eeg=sound("eeg", "eog"),
            ecg=next(iter(sound("ecg")), None),
            loops=sound("loop"),
            highpass=settings.high_pass * HALF_AMPLITUDE,
            window=settings.gradient_window,
            residual_components=settings.gradient_components,
            pulse=pulse,
            pulse_method=settings.pulse_method,
            stimuli=found.events.query("is_task")["onset"].to_numpy() - stretch.start,
            bursts=stretch.bursts,
            positions=found.eeg.positions[sound("eeg", "eog")],
        )


def clean_pieces(
    found: Inspection, settings: EegSettings, saturated: Saturated | None = None
) -> Pieces:
    """Each stretch without the scanner's artifacts, resampled and high-passed."""
    sfreq, main = min(settings.sampling_rate, found.eeg.signal.sfreq), found.main_stretch

    def clean(stretch: Stretch, pulse: Literal["auto", "on", "off"]) -> Cleaning:
        source = saturated.source(stretch) if saturated else stretch.signal
        return _clean(found, stretch, source, settings, sfreq, pulse)

    first = clean(main, settings.pulse)
    cleanings, spoilt = [], []
    for stretch in found.stretches:
        if stretch is main:
            cleanings.append(first)
        elif not first.n_waveforms:  # in a short stretch, noise can pass for heartbeats
            pulse = settings.pulse if first.loops else "off"
            cleanings.append(clean(stretch, pulse))
        else:  # a short stretch may not show the pulse artifact that it surely has
            try:
                cleanings.append(clean(stretch, "on"))
            except DataError:
                cleanings.append(clean(stretch, "off"))
                spoilt.append((stretch.start, stretch.stop))
    lone = [span + s.start for s in found.stretches if s.bursts for span in s.bursts.lone]
    warnings = [
        f"{np.diff(spans).sum():.1f} s were marked bad, where {cause}."
        for spans, cause in (
            (spoilt, "a piece shows too few heartbeats for the pulse artifact to be removed"),
            (lone, "too few groups of volumes are alike to make a gradient template"),
        )
        if spans
    ]
    edges = [time for each in found.stretches for time in (each.start, each.stop)][1:-1]
    beside_gaps = [(time - _EDGE_SECONDS, time + _EDGE_SECONDS) for time in edges]
    samples = [
        round(stretch.start * sfreq) + np.arange(cleaning.data.shape[1])
        for stretch, cleaning in zip(found.stretches, cleanings, strict=True)
    ]
    untrusted = np.array([*spoilt, *lone, *beside_gaps]).reshape(-1, 2)
    index = list(found.stretches).index(main)
    return Pieces(cleanings, np.concatenate(samples), sfreq, index, untrusted, warnings)
