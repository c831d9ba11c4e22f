"""Tables as BIDS writes them, with users' text kept as text."""

import re

import numpy as np
import pandas as pd

MISSING = "n/a"


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if isinstance(value, float | np.floating):
        digits = 7 if isinstance(value, np.float32) else 10
        return f"{value:.{digits}g}" if np.isfinite(value) else MISSING
    if not isinstance(value, str):
        return MISSING if value is None or value is pd.NA else str(value)
    text = re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", value).strip()
    if text.startswith(("=", "@", "+", "-")) and not re.fullmatch(r"[+-]?[\d.]+", text):
        text = f"'{text}"  # a spreadsheet would run it as a formula
    if '"' in text:
        text = '"{}"'.format(text.replace('"', '""'))
    return text or MISSING


def to_tsv(frame: pd.DataFrame) -> str:
    columns = [[_cell(name), *map(_cell, frame[name].to_numpy())] for name in frame.columns]
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True))
