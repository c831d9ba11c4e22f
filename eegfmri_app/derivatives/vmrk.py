"""Events as the markers of a BrainVision .vmrk file."""

import re

import pandas as pd

VOLUME, HEARTBEAT, BAD = "volume", "heartbeat", "BAD_segment"
# As BrainVision Recorder and Analyzer name them, so that viewers know them.
_MARKERS = {
    VOLUME: ("Response", "R128"),
    HEARTBEAT: ("Pulse Artifact", "R"),
    BAD: ("Bad Interval", "Userdefined"),
}
_TYPES = ("Stimulus", "Response", "Comment", "Toggle")


def _type_and_description(name: str) -> tuple[str, str]:
    """A name that came from a .vmrk, such as 'Stimulus/S  1', goes back as it was."""
    kind, slash, description = name.partition("/")
    return (kind, description) if slash and kind in _TYPES else ("Stimulus", name)


def _field(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text).replace(",", r"\1")


def marker_lines(events: pd.DataFrame, sfreq: float, n_samples: int) -> str:
    """The entries of [Marker Infos], for the part of each event that lies in the recording.

    Parameters
    ----------
    events : pandas.DataFrame
        onset and duration in seconds, trial_type, and is_ours, which is true for volumes,
        heartbeats and bad segments. A condition may have the name of one of these.
    sfreq : float
        Sampling rate in Hz.
    n_samples : int
        Length of the recording.
    """
    lines: list[str] = []
    columns = (events[name] for name in ("onset", "duration", "trial_type", "is_ours"))
    for onset, duration, name, is_ours in zip(*columns, strict=True):
        kind, description = _MARKERS[name] if is_ours else _type_and_description(str(name))
        first = round(onset * sfreq)
        is_brief = not duration > 0 or (is_ours and name == VOLUME)
        stop = first + (1 if is_brief else max(round(duration * sfreq), 1))
        first, stop = max(first, 0), min(stop, n_samples)
        if first < stop:
            entry = f"{kind},{_field(description)},{first + 1},{stop - first},0"
            lines.append(f"Mk{len(lines) + 1}={entry}\n")
    return "".join(lines)
