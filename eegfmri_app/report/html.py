"""One page for a participant or for the group, with every result that is saved for them."""

import base64
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from eegfmri_app import __version__
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.notes import report_notes
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.derivatives.reader import SavedResult, saved_results
from eegfmri_app.report.references import cited_in

_SECTIONS = {
    "quality": "Quality",
    "synchronisation": "Synchronisation",
    "maps": "Brain maps",
    "eeg": "Topographies and regressors",
    "tables": "Clusters and tables",
}
_MOST_ROWS, _LONG_TEXT = 40, 16


def _cell(value: Any) -> dict[str, Any]:
    if pd.isna(value):
        return {"text": "\u2013", "number": False}
    if isinstance(value, bool):
        return {"text": "yes" if value else "no", "number": False}
    if isinstance(value, Integral) or (isinstance(value, Real) and abs(float(value)) >= 1000):
        return {"text": f"{value:,.0f}", "number": True}
    if isinstance(value, Real):
        return {"text": f"{value:.4g}", "number": True}
    return {"text": value, "number": False}


def _narrowed(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """Without empty columns, and those that repeat one long text; and those texts."""
    repeated = {
        name: own.iloc[0]
        for name, own in frame.items()
        if len(own) > 2
        and own.nunique(dropna=False) == 1
        and len(str(own.iloc[0])) > _LONG_TEXT
        and isinstance(own.iloc[0], str)
    }
    kept = frame.drop(columns=list(repeated)).dropna(axis=1, how="all")
    return kept, {str(name).replace("_", " "): text for name, text in repeated.items()}


def _table(result: SavedResult, entry: dict[str, Any]) -> dict[str, Any]:
    frame, descriptions = result.table(entry["File"])
    frame, constants = _narrowed(frame)
    # A long first map must not push the other maps' clusters off the page.
    shown = frame.groupby("map", sort=False).head(10) if "map" in frame else frame.head(_MOST_ROWS)
    rows = [[_cell(value) for value in row] for row in shown.astype(object).to_numpy()]
    return {
        "title": entry["Title"],
        "file": entry["File"],
        "columns": [
            {
                "name": name.replace("_", " "),
                "description": descriptions[name],
                "number": any(row[index]["number"] for row in rows),
            }
            for index, name in enumerate(frame.columns)
        ],
        "rows": rows,
        "constants": constants,
        "hidden": len(frame) - len(shown),
    }


def _heading(result: SavedResult) -> str:
    source = result.source
    session = f", session {source.session}" if source.session else ""
    outdated = " (outdated)" if result.is_outdated else ""
    return f"{result.content['Title']}: task {source.task}{session}{outdated}"


def _shown(result: SavedResult, kind: str, section: str) -> list[dict[str, Any]]:
    """An edited table or figure is named among the warnings, and not passed off as the result."""
    entries = [entry for entry in result.content[kind] if entry["Section"] == section]
    return [entry for entry in entries if not result.is_edited(entry["File"])]


def _blocks(results: Sequence[SavedResult], section: str) -> list[dict[str, Any]]:
    blocks = []
    for result in results:
        figures = [
            entry | {"Data": base64.b64encode(result.picture(entry["File"])).decode()}
            for entry in _shown(result, "Figures", section)
        ]
        tables = [_table(result, entry) for entry in _shown(result, "Tables", section)]
        if figures or tables:
            blocks.append({"heading": _heading(result), "figures": figures, "tables": tables})
    return blocks


def render(
    title: str, results: Sequence[SavedResult], failures: Sequence[str], notes: Sequence[str] = ()
) -> str:
    """The page. `notes` are the warnings that belong to no single result."""
    results = sorted(results, key=lambda each: (each.source, each.method != names.QUALITY))
    methods = [{"heading": _heading(r), "paragraphs": r.content["MethodsText"]} for r in results]
    warnings = [text for each in results for text in each.content["Warnings"]]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eegfmri_app.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sections = [
        {"id": key, "title": name, "blocks": blocks}
        for key, name in _SECTIONS.items()
        if (blocks := _blocks(results, key))
    ]
    return environment.get_template("page.html.j2").render(
        title=title,
        version=__version__,
        failures=failures,
        findings=[
            {
                "heading": _heading(each),
                "sentences": each.content["Findings"],
                "outdated": each.is_outdated,
            }
            for each in results
            if each.content["Findings"]
        ],
        warnings=list(dict.fromkeys([*notes, *warnings])),
        sections=sections,
        methods=[each for each in methods if each["paragraphs"]],
        references=cited_in(" ".join(p for each in results for p in each.content["MethodsText"])),
    )


def write_report(
    root: Path, subject: str | None, failures: Sequence[str] = (), warnings: Sequence[str] = ()
) -> Path:
    path, outputs = names.report_path(root, subject), Outputs(root, names.owner(subject))
    title = f"Participant {subject}" if subject else "Group"
    results = saved_results(root, subject)

    def write(notes: Sequence[str]) -> None:
        outputs.write_text(path, render(title, results, failures, [*warnings, *notes]))

    write(notes := report_notes(root, subject))
    if (later := report_notes(root, subject)) != notes:  # the earlier report itself was kept
        write(later)
    return path
