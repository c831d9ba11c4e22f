"""What saturation costs a run, and whether its bad segments follow its events."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eegfmri_app.core.words import listing
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.dataset.stretches import Stretch
from eegfmri_app.eeg.downsample import Source
from eegfmri_app.eeg.saturation import Bridged, Extremes, find_saturation

_LOST = 0.1  # share of a channel's samples beyond which it is bad
_RINGING = 1.0  # seconds around saturation, in which the filters settle
_RESPONSE = 1.0  # seconds that a brief event is taken to last
_FEWEST_EVENTS = 3


@dataclass(frozen=True, eq=False)
class Saturated:
    shares: dict[int, float]  # of the samples, by channel
    lost: list[int]  # channels that are bad for it
    spans: np.ndarray  # (spans, 2) seconds that are marked bad for it, or for holding no signal
    warnings: list[str]
    lasting: dict[int, np.ndarray] = field(default_factory=dict)  # (spans, 2) in channels in use

    def source(self, stretch: Stretch) -> Source:
        """The stretch's signal, bridged where saturation lasted."""
        own = {
            row: spans[(spans[:, 0] >= stretch.start) & (spans[:, 0] < stretch.stop)]
            - stretch.start
            for row, spans in self.lasting.items()
        }
        return Bridged(stretch.signal, own) if any(map(len, own.values())) else stretch.signal


def assess_saturation(found: Inspection) -> Saturated:
    """Brief saturation is only named. Where it lasts, the time is bad; or the channel, if much."""
    channels, total = found.eeg.channels, sum(each.signal.n_samples for each in found.stretches)
    rows = np.flatnonzero(np.isin(channels.types, ("eeg", "eog", "ecg")) & ~channels.bad)
    shares: dict[int, float] = {}
    lasting: dict[int, list[np.ndarray]] = {}
    is_scalp, still = np.array(channels.types)[rows] == "eeg", []
    margins = np.array([-_RINGING, _RINGING])
    for stretch in found.stretches:
        signal = stretch.signal.only(rows)
        extremes = Extremes.of(signal)
        still.extend(extremes.still_spans(is_scalp) + stretch.start + margins)
        for index, own in find_saturation(signal, extremes).items():
            row = int(rows[index])
            shares[row] = shares.get(row, 0) + own.n_samples / total
            lasting.setdefault(row, []).extend(own.spans + stretch.start)
    if not shares:
        return Saturated({}, [], np.reshape(still, (-1, 2)), [])

    def spoilt_share(row: int) -> float:
        starts, stops = np.sort(np.reshape(lasting[row], (-1, 2)) + margins, axis=0).T
        seconds = np.sum(stops - np.maximum(starts, np.append(-np.inf, stops[:-1])))
        return max(shares[row], float(seconds) / found.duration)

    scalp = rows[is_scalp].tolist()
    lost = [row for row in scalp if row in shares and spoilt_share(row) > _LOST]
    fates = []
    if len(lost) > len(scalp) / 2:
        lost = []
        fates.append(
            "Most channels are affected, so they were kept. The EEG in those samples is lost: "
            "what is left is too small, and mixed with artifact."
        )
    elif lost:
        fates.append(f"Marked as bad channels: {listing(channels.names[row] for row in lost)}.")
    in_use = {row: np.array(lasting[row]) for row in scalp if row not in lost and lasting.get(row)}
    spans = [span + margins for own in in_use.values() for span in own]
    if spans:
        fates.append("Where it lasted 20 ms or more, the time was marked bad.")
    worst = sorted(shares, key=shares.__getitem__, reverse=True)
    named = listing((f"{channels.names[row]} ({100 * shares[row]:.3g}%)" for row in worst), most=16)
    warning = f"the amplifier saturated (clipped) in these shares of samples: {named}."
    bad = np.reshape([*spans, *still], (-1, 2))
    return Saturated(shares, lost, bad, [" ".join([warning, *fates])], in_use)


def followed_events(bad: np.ndarray, sfreq: float, events: pd.DataFrame) -> list[str]:
    """The trial types that `bad` (samples,) overlaps far more than by chance."""
    step = max(round(sfreq / 4), 1)
    coarse, rate, found = bad[::step].astype(float), sfreq / step, []
    types = list(events.groupby("trial_type")) if coarse.any() else []
    for name, rows in types:
        during = np.zeros(len(coarse))
        spans = np.column_stack([rows["onset"], rows["onset"] + rows["duration"].clip(_RESPONSE)])
        spans = np.rint(spans * rate).clip(0, len(coarse)).astype(int)
        for first, last in spans:
            during[first:last] = 1
        n_hit = sum(coarse[first:last].any() for first, last in spans)
        if n_hit < _FEWEST_EVENTS:
            continue
        # By chance, each bad segment falls on these events as often as they fill the time.
        n_segments, chance = np.count_nonzero(np.diff(coarse, prepend=0) > 0), during.mean()
        spread = np.sqrt(chance * (1 - chance) / n_segments)
        if during @ coarse / coarse.sum() > chance + 3 * spread + 1e-9:
            found.append(f"{name} ({n_hit} of {len(rows)})")
    return found
