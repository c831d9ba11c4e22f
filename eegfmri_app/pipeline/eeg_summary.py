"""What the report says about one run's EEG: table cells, methods text, warnings and figures."""

from typing import Any

import numpy as np

from eegfmri_app.core.result import Figure
from eegfmri_app.core.settings import EegSettings
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.derivatives.eeg_writer import CleanRecording
from eegfmri_app.eeg.scanner.quality import SliceResidue, slice_residue
from eegfmri_app.pipeline.marks import followed_events
from eegfmri_app.pipeline.piecewise import HALF_AMPLITUDE
from eegfmri_app.pipeline.prepare_eeg import MARKED, PreparedEeg
from eegfmri_app.plots import cleaning as plots

COLUMNS = {
    "run_name": "The run",
    "gradient": "Whether the signal showed a gradient artifact, which was then removed",
    "slice_residue": "dB by which the worst slice harmonic stands above its neighbours, in the "
    "EEG as written",
    "pulse": "Whether a pulse artifact was removed",
    "beats": "Heartbeats, and where they were found",
    "heart_rate": "Beats a minute",
    "pulse_delay": "Milliseconds from the R peak to the artifact's peak",
    "lines": "Hz of the narrow lines that were removed, the mains included",
    "saturated": "Percent of samples at the amplifier's limit, in the worst channel",
    "bad_channels": "With the reason for each",
    "bad_time": "Percent of the recording that is marked bad",
    "components": "Independent components that were removed",
}
HARMONIC_COLUMNS = {
    "run_name": "The run",
    "frequency": "Hz of the slice harmonic",
    "left": "µV (RMS within 1 Hz, in the median channel) after gradient removal, EEG included",
    "plain_mean": "µV that a plain sliding mean (AAS) over as many volumes would leave",
    "eeg_beside": "µV in as wide a band beside it; nothing is left of a harmonic at this level",
}
_PULSE_METHODS = {
    "adaptive": "a template (Allen et al., 1998) whose delay, size and shape were fitted to each "
    "beat over all channels at once",
    "template": "a sliding mean template (Allen et al., 1998)",
    "obs": "optimal basis sets (Niazy et al., 2005)",
}
_HIGH_RESIDUE_DB = 6
_NOTCH_REACH_HZ = 3
_MUCH_BAD = 0.1
_MANY_REPAIRS = 0.05
_SHOWN_SECONDS = 30


class EegSummary:
    def __init__(self, found: Inspection, prepared: PreparedEeg, settings: EegSettings) -> None:
        self._found, self._prepared, self._settings = found, prepared, settings
        self._artifacts, self._names = prepared.artifacts, found.eeg.channels.names
        self._residue = self._measure_residue()

    def _measure_residue(self) -> SliceResidue:
        eeg, scans = self._prepared.eeg, self._found.scans
        if not scans:
            return SliceResidue(np.empty(0), np.empty(0))
        scan = max(scans, key=lambda each: len(each.onsets))
        frequency = scan.slice_frequency or self._found.timing.slice_frequency
        residue = slice_residue(eeg.data, eeg.sfreq, scan, frequency)
        # Beside a notch, the neighbours that a harmonic is held against are missing.
        apart = np.abs(residue.frequencies[:, None] - self._prepared.lines.notches)
        kept = (residue.frequencies <= eeg.band[1]) & (apart > _NOTCH_REACH_HZ).all(axis=1)
        return SliceResidue(residue.frequencies[kept], residue.decibels[kept])

    def harmonics(self) -> list[dict[str, float]]:
        """What is left at each slice harmonic of the longest scan, by `HARMONIC_COLUMNS`."""
        scans, residues = self._found.main_stretch.scans, self._artifacts.gradient.residues
        if not scans:
            return []
        own = residues[int(np.argmax([len(scan.onsets) for scan in scans]))]
        rows = np.column_stack([own.frequencies, own.left, own.plain, own.beside]).astype(float)
        return [
            dict(zip(list(HARMONIC_COLUMNS)[1:], row, strict=True))
            for row in rows[own.frequencies <= self._prepared.eeg.band[1]].round(2).tolist()
        ]

    def peaks(self) -> dict[str, list[tuple[float, float]]]:
        """The bands, in Hz, in which lines or slice harmonics may be left; and of removed lines."""
        lines = self._prepared.lines
        harmonics = [(each - 0.5, each + 0.5) for each in self._residue.frequencies]
        return {
            "peaks": [*lines.bands, *harmonics],
            "removed": [each.band for each in lines.removed],
        }

    def _bad_channels(self) -> list[str]:
        return [f"{self._names[row]} ({why})" for row, why in sorted(self._prepared.faults.items())]

    def _state(self, removed: bool, setting: str) -> str:
        return "removed" if removed else "not looked for" if setting == "off" else "none found"

    def row(self) -> dict[str, Any]:
        artifacts, beats, settings = self._artifacts, self._artifacts.beats, self._settings
        delay, components = artifacts.pulse.delay, self._prepared.components
        lines = self._prepared.lines
        removed = [*lines.notches, *(each.frequency for each in lines.removed)]
        return {
            "gradient": self._state(self._found.has_gradient, settings.gradient),
            "slice_residue": round(float(max(self._residue.decibels, default=np.nan)), 1),
            "pulse": self._state(bool(artifacts.n_waveforms), settings.pulse),
            "beats": f"{len(beats.times)} in the {beats.source.upper()}" if beats else None,
            "heart_rate": round(beats.heart_rate) if beats else np.nan,
            "pulse_delay": np.nan if delay is None else round(1000 * delay),
            "lines": ", ".join(f"{each:.1f}" for each in sorted(removed)) or "none",
            "saturated": round(100 * max(self._prepared.saturated.shares.values(), default=0), 2),
            "bad_channels": ", ".join(self._bad_channels()) or "none",
            "bad_time": round(100 * float(self._prepared.eeg.bad.mean()), 1),
            "components": None if components is None else listing(c.kind for c in components),
        }

    def _artifact_steps(self) -> list[str]:
        artifacts, settings, steps = self._artifacts, self._settings, []
        if self._found.has_gradient:
            steps.append(
                "The gradient artifact was removed by sliding templates (Allen et al., 2000) over "
                f"{settings.gradient_window} volumes, aligned to a fraction of a sample, scaled, "
                "split at head movements, and following each slice harmonic's own drift."
            )
            if settings.gradient_components:
                steps.append(
                    f"{count(settings.gradient_components, 'basis function')} of the residual "
                    "were removed too (Niazy et al., 2005)."
                )
        elif settings.gradient == "auto":
            steps.append("The EEG showed no gradient artifact, so none was corrected.")
        if artifacts.n_waveforms and artifacts.beats:
            steps.append(
                f"Heartbeats were found in the {artifacts.beats.source.upper()}, and the pulse "
                f"artifact was removed by {_PULSE_METHODS[settings.pulse_method]}."
            )
        elif settings.pulse == "auto":
            steps.append("It showed no pulse artifact, so none was corrected.")
        if artifacts.loops and artifacts.loops.explained:
            steps.append("Carbon-wire loops were regressed out (van der Meer et al., 2016).")
        return steps

    def steps(self) -> list[str]:
        prepared, eeg = self._prepared, self._prepared.eeg
        lines = listing(f"{line:g}" for line in prepared.lines.notches)
        recorded = self._found.eeg.signal.sfreq
        change = "kept at" if recorded == eeg.sfreq else f"taken from {recorded:g} to"
        steps = [
            *self._artifact_steps(),
            f"The EEG was {change} {eeg.sfreq:g} Hz, "
            f"high-passed at {eeg.band[0]:g} Hz (Butterworth, order 4, forwards and backwards, "
            f"-6 dB at {eeg.band[0] * HALF_AMPLITUDE:g} Hz)"
            + (f", notched at {lines} Hz" if len(prepared.lines.notches) else "")
            + f" and low-passed at {eeg.band[1]:g} Hz (zero-phase FIR in MNE-Python; Gramfort et "
            "al., 2013).",
            *prepared.lines.notes,
        ]
        if retyped := self._found.eeg.channels.retyped:
            named = listing(f"{name} ({kind})" for name, kind in retyped.items())
            steps.append(f"These channels were typed by their names: {named}.")
        if prepared.components is not None:
            steps.append(
                "Independent components (Picard; Ablin et al., 2018) were screened for the eyes "
                f"and the pulse. Bursts were removed of: "
                f"{listing(c.kind for c in prepared.components)}."
            )
        if prepared.interpolated:
            rebuilt = listing(self._names[row] for row in prepared.interpolated)
            steps.append(f"Spherical splines replaced {rebuilt}.")
        if self._settings.find_bad_segments:
            steps.append(
                "Seconds that held movement, electrode faults or no signal were marked bad."
            )
        steps.append(f"In all, {eeg.bad.mean():.1%} of the EEG was marked bad.")
        return [*steps, f"The reference was {prepared.reference}."]

    def warnings(self) -> list[str]:
        prepared, beats, warnings = (
            self._prepared,
            self._artifacts.beats,
            [*self._prepared.warnings],
        )
        scalp = self._found.eeg.channels.of_type("eeg")
        if lost := [row for row in prepared.faults if row in scalp]:
            fate = "interpolated" if len(prepared.interpolated) == len(lost) else "left out"
            if fate == "left out" or set(prepared.faults.values()) != {MARKED}:
                warnings.append(f"bad channels were {fate}: {listing(self._bad_channels())}.")
        if prepared.eeg.bad.mean() > _MUCH_BAD:
            warnings.append(f"{prepared.eeg.bad.mean():.0%} of it is marked bad.")
        if followed := followed_events(prepared.loud, prepared.eeg.sfreq, self._found.events):
            warnings.append(
                f"its bad segments follow the events {listing(followed, most=4)}. Look at the "
                "traces: either the person moved at those events, or a large response was taken "
                "for a fault. For the second, set eeg.find_bad_segments: false."
            )
        if max(self._residue.decibels, default=0) > _HIGH_RESIDUE_DB:
            worst = np.argmax(self._residue.decibels)
            warnings.append(
                f"gradient residue stands {self._residue.decibels[worst]:.0f} dB above the EEG at "
                f"{self._residue.frequencies[worst]:.1f} Hz. Try eeg.gradient_components: 3."
            )
        if rate := self._artifacts.doubtful_rate:
            fate, remedy = "left in", "If it is the pulse artifact, set eeg.pulse: on."
            if self._artifacts.n_waveforms:
                fate = "removed as the pulse artifact"
                remedy = "If it is the brain's, set eeg.pulse: off."
            warnings.append(
                f"a wave that recurs {rate:.0f} times a minute was {fate}. Without a clear ECG it "
                f"cannot be told from slow waves or periodic discharges. {remedy}"
            )
        if beats and self._artifacts.n_waveforms and beats.repaired.mean() > _MANY_REPAIRS:
            warnings.append(
                f"{beats.repaired.mean():.0%} of the heartbeats were inferred from the rhythm, so "
                "the pulse correction may be poor."
            )
        if (
            self._found.has_gradient
            and not self._artifacts.n_waveforms
            and self._settings.pulse == "auto"
        ):
            warnings.append(
                "it has a gradient artifact but no pulse artifact was found, which is rare in a "
                "scanner. Look at the traces; check the ECG, or set eeg.pulse: on."
            )
        return [f"{self._found.eeg.signal.path.name}: {text}" for text in warnings]

    def recording(self) -> CleanRecording:
        prepared, channels = self._prepared, self._found.eeg.channels
        notes = [
            prepared.faults.get(row, "") + "; interpolated" * (row in prepared.interpolated)
            for row in range(len(self._names))
        ]
        filters = {
            "Butterworth": {"HighPassHalfAmplitude": prepared.eeg.band[0] * HALF_AMPLITUDE},
            "FIR": {"LowPass": prepared.eeg.band[1], "Notch": list(prepared.lines.notches)},
        }
        sidecar = {
            "EEGReference": prepared.reference,
            "PowerLineFrequency": prepared.lines.mains or self._found.eeg.line_frequency or "n/a",
            "SoftwareFilters": filters,
            "GradientArtifactRemoved": self._found.has_gradient,
            "PulseArtifactRemoved": bool(self._artifacts.n_waveforms),
            "RemovedLines": [each.frequency for each in prepared.lines.removed],
            "SaturatedShare": {
                self._names[row]: round(share, 6)
                for row, share in prepared.saturated.shares.items()
            },
            "RemovedComponents": [each.kind for each in prepared.components or []],
            "SourceStartTime": self._found.origin,
        }
        beats = self._artifacts.beats.times if self._artifacts.beats else np.empty(0)
        timing = (self._found.volume_onsets, self._found.timing.acquisition, self._found.events)
        dropped = self._found.dropped_onsets
        return CleanRecording(
            prepared.data, self._names, channels.types, notes, beats, sidecar, *timing, dropped
        )

    def _stages(self) -> list[plots.Stage]:
        """The same half minute from the middle of the scan, before and after."""
        found, prepared = self._found, self._prepared
        stretch, rows = found.main_stretch, prepared.good
        middle = float(np.median(found.volume_onsets[found.covered]))
        start = max(min(middle, stretch.stop - _SHOWN_SECONDS) // 1, stretch.start)
        # A fault would hide what cleaning did, so the nearest good half minute is shown.
        others = np.arange(np.ceil(stretch.start), stretch.stop - _SHOWN_SECONDS)
        others = others[prepared.eeg.is_good(others, others + _SHOWN_SECONDS)]
        start = float(others[np.argmin(np.abs(others - start))]) if len(others) else start
        shown = stretch.part(start, start + _SHOWN_SECONDS)
        signal = shown.signal
        raw = signal.only(rows).read(0, signal.n_samples)
        cut = slice(*(round(time * prepared.eeg.sfreq) for time in (shown.start, shown.stop)))
        stages = [plots.Stage("as recorded", raw, signal.sfreq, start)]
        if found.has_gradient:
            without = self._artifacts.gradient.data[rows, cut]
            stages.append(plots.Stage("without gradient", without, prepared.eeg.sfreq, start))
        return [
            *stages,
            plots.Stage("as written", prepared.data[rows, cut], prepared.eeg.sfreq, start),
        ]

    def figures(self, item: str, run: str) -> list[Figure]:
        prepared, beats, sfreq = self._prepared, self._artifacts.beats, self._prepared.eeg.sfreq
        names = [self._names[row] for row in prepared.good]
        figures = [
            Figure(
                f"{item}Eeg",
                "quality",
                f"EEG of {run}, before and after",
                "Left: the median channel's spectrum over half a minute in the middle of the scan. "
                "Right: the channel that was largest before cleaning; note the scales.",
                plots.before_and_after(self._stages(), names, prepared.eeg.band),
            )
        ]
        if beats or len(self._residue.frequencies):
            ecg = self._found.eeg.channels.of_type("ecg")
            from_ecg = beats is not None and beats.source == "ecg"
            trace = (
                prepared.data[ecg[0]]
                if from_ecg
                else self._artifacts.gradient.data[prepared.good[0]]
            )
            figures.append(
                Figure(
                    f"{item}Heart",
                    "quality",
                    f"Heartbeats and gradient residue of {run}",
                    "Beats inferred from the rhythm are orange. A residue of 0 dB is none; it is "
                    "measured on the EEG as written.",
                    plots.heart_and_residue(trace, sfreq, beats, self._residue),
                )
            )
        if prepared.components:
            positions = self._found.eeg.positions[prepared.good]
            figures.append(
                Figure(
                    f"{item}Components",
                    "quality",
                    f"Components removed from {run}",
                    "Each one's scalp pattern, and what was subtracted of it in the first minute.",
                    plots.components(prepared.components, sfreq, positions, names),
                )
            )
        return figures
