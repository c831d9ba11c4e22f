"""Measured cells as Markdown tables."""

from scipy.stats import binomtest

from validation.studies.cells import NULLS, PAPER, STRENGTHS
from validation.studies.verdicts import ANY

ALPHA = 0.05
_TITLES = {
    "xmcc": "xMCC",
    "fss": "FSS",
    "glm": "GLM",
    "npls": "N-PLS",
    "mic": "MIC",
    "scca": "sCCA",
}


def tally(studies, row=ANY):
    """How many found something, of how many that ran, with the exact 95% interval."""
    values = [each[row] for each in studies if row in each]
    found = sum(value <= ALPHA for value in values)
    return found, len(values), binomtest(found, len(values)).proportion_ci()


def _rate(studies, row=ANY):
    if not any(row in each for each in studies):
        return ""
    found, number, (low, high) = tally(studies, row)
    failed = f", {len(studies) - number} failed" * (number < len(studies))
    return f"{100 * found / number:.1f} ({100 * low:.1f} to {100 * high:.1f}){failed}"


def _share(studies):
    return "{} of {}".format(*tally(studies)) if any(ANY in each for each in studies) else ""


def _rows(measured):
    """Each method, level and kind of finding that was tested."""
    found = {
        (cell.method, level, row): None
        for cell, levels in measured.items()
        for level, studies in levels.items()
        for each in studies
        for row in each
        if row not in ("error", PAPER)
    }
    return sorted(found, key=lambda key: (list(_TITLES).index(key[0]), key[1] == "group"))


def _markdown(header, rows):
    lines = [f"| {' | '.join(row)} |" for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def tables(measured):
    def studies(method, level, condition, strength=0.0):
        for cell, levels in measured.items():
            if (cell.method, cell.condition, cell.strength) == (method, condition, strength):
                return levels.get(level, [])
        return []

    rates, papers, power = [], [], []
    for method, level, row in _rows(measured):
        names = [_TITLES[method], level if row == ANY else f"{level}, `{row}` alone"]
        rates.append(names + [_rate(studies(method, level, null), row) for null in NULLS])
        if row != ANY:
            continue
        ours = studies(method, level, "task")
        if theirs := _rate(studies(method, level, PAPER)) or _rate(ours, PAPER):
            papers.append([*names, _rate(ours), theirs])
        power.append(names + [_share(studies(method, level, "power", s)) for s in STRENGTHS])
    first = ["Method", "Level"]
    return {
        "False positives, in percent": _markdown(
            [*first, "Shared task", "Shared motion", "Real BOLD"], rates
        ),
        "The papers' nulls, under the shared task": _markdown([*first, "Ours", "Paper's"], papers),
        "Power": _markdown([*first, *(f"Strength {each:g}" for each in STRENGTHS)], power),
    }


def too_high(measured):
    """The default tests whose interval lies above alpha."""
    return [
        f"{cell.name}, {level}, {row}"
        for cell, levels in measured.items()
        for _, level, row in _rows({cell: levels})
        if cell.condition in NULLS and tally(levels[level], row)[2].low > ALPHA
    ]
