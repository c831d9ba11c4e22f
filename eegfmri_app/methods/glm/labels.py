"""Regressors' names as labels, which file names allow only letters and digits in."""

import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Sequence

_SIGNS = {"+": "Plus", "-": "Minus", "\u2212": "Minus", "<": "Below", ">": "Above", "%": "Percent"}
_TAKEN = ("time", "volume", "design", "regressors")  # by the GLM's own columns and figures
_LONGEST = 100  # with the other entities, a file name must stay within 255 bytes
_STEM = 40


def plain_label(name: str) -> str:
    """'Stimulus/S 12' becomes 'StimulusS12'."""
    return re.sub(r"[^A-Za-z0-9]", "", name) or "regressor"


def _spelled_out(name: str) -> str:
    """'CS+' becomes 'CSPlus', '0.5' becomes '0p5', and accented letters lose their accent."""
    letters = re.sub(r"(?<=\d)[.,](?=\d)", "p", unicodedata.normalize("NFKD", name))
    return plain_label("".join(_SIGNS.get(letter, letter) for letter in letters))


def _with_checksum(name: str) -> str:
    return f"{_spelled_out(name)[:_STEM]}{zlib.crc32(name.encode('utf-8', 'replace')):08x}"


def contrast_labels(names: Sequence[str]) -> dict[str, str]:
    """Give each name a label of its own.

    A label is the name's letters and digits. Where names would share it, their signs are spelled
    out; where that is not enough, as in other scripts, a checksum of the name is added.

    Parameters
    ----------
    names
        All regressors that the settings name, so that every participant gets the same labels.

    Returns
    -------
    dict
        Labels by name. They differ in more than letter case, as some file systems need.
    """
    labels = {name: plain_label(name) for name in names}
    for longer in (_spelled_out, _with_checksum):
        uses = Counter(label.lower() for label in labels.values())
        for name, label in labels.items():
            if uses[label.lower()] > 1 or label in _TAKEN or len(label) > _LONGEST:
                labels[name] = longer(name)
    return labels
