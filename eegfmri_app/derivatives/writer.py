"""The one writer: it names and saves every result, each file with its sidecar."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app import __version__
from eegfmri_app.core import touched
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import Result
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.description import start_dataset
from eegfmri_app.derivatives.names import APP_NAME, Source
from eegfmri_app.derivatives.outputs import Outputs, State
from eegfmri_app.derivatives.reader import SavedResult
from eegfmri_app.derivatives.tsv import to_tsv
from eegfmri_app.errors import AppError, OutputError

__all__ = ["APP_NAME", "Provenance", "start_dataset", "write_result"]

_P_MAPS = ("p", "pfwe", "q")


@dataclass(frozen=True)
class Provenance:
    sources: Sequence[str]
    settings: Mapping[str, Any]
    seed: int
    basis: Mapping[str, Any] = field(default_factory=dict)  # for a manifest: what it was made from

    def sidecar(self, description: str, **more: Any) -> dict[str, Any]:
        return {
            "Description": description,
            **more,
            "Sources": list(self.sources),
            "Settings": self.settings,
            "RandomSeed": self.seed,
            "SoftwareVersion": __version__,
            "FormatVersion": names.FORMAT_VERSION,
        }


class _Files:
    """The files of one result, as they are written."""

    def __init__(self, root: Path, source: Source, desc: str, provenance: Provenance) -> None:
        self._root, self._source, self._desc, self._provenance = root, source, desc, provenance
        self.outputs = Outputs(root, names.owner(source.subject))
        self.written: list[str] = []

    def place(
        self, datatype: str, suffix: str, extension: str, sidecar: dict[str, Any], **entities: str
    ) -> Path:
        """Write a file's sidecar, note both files, and return where the file goes."""
        path = self._source.path(datatype, suffix, extension, desc=self._desc, **entities)
        if path.as_posix() in self.written:
            raise OutputError(
                "two results would get this name.", "Rename one in the settings.", self._root / path
            )
        self.written += [names.sidecar_of(path).as_posix(), path.as_posix()]
        self.outputs.write_json(self._root / names.sidecar_of(path), sidecar)
        return self._root / path

    def about(self, description: str, **more: Any) -> dict[str, Any]:
        return self._provenance.sidecar(description, **more)

    def array(self, name: str, values: np.ndarray) -> str:
        about = self.about(f"Kept for the group stage: {name}.")
        with self.outputs.staged(self.place("func", "array", ".npy", about, item=name)) as path:
            np.save(path, values, allow_pickle=False)
        return self.written[-1]

    def grid(self, grid: Grid) -> dict[str, Any]:
        about = self.about("The voxels that were analysed.", Type="Brain")
        target = self.place("func", "mask", ".nii.gz", about, space=grid.space)
        with self.outputs.staged(target) as path:
            grid.image(np.ones(grid.n_voxels, dtype=np.uint8)).to_filename(path)
        return {"Space": grid.space, "Mask": self.written[-1]}


def _remove_earlier(outputs: Outputs, manifest: Path) -> set[Path]:
    """The manifest goes first, so that an interruption leaves no mixture of two analyses.

    Files that may hold an edit are left for now and returned, as some of them can stay.
    """
    earlier: set[Path] = set()
    with suppress(AppError), touched.unwatched():
        earlier = set(SavedResult(outputs.root, manifest).files)
    unedited = {path for path in earlier if outputs.state(path) is State.AS_WRITTEN}
    for path in [manifest, *unedited]:
        outputs.remove(path)
    return earlier - unedited


def write_result(
    root: Path, source: Source, desc: str, title: str, result: Result, provenance: Provenance
) -> None:
    """Save a result. It counts as present once its manifest, written last, exists."""
    manifest = root / source.path("func", names.MANIFEST_SUFFIX, ".json", desc=desc)
    out = _Files(root, source, desc, provenance)
    left = _remove_earlier(out.outputs, manifest)
    grid = out.grid(result.grid) if result.grid else None
    for item in result.maps:
        own = item.grid or result.grid
        assert own is not None
        entities = {"space": own.space, "contrast": item.contrast, "stat": item.stat}
        target = out.place("func", "statmap", ".nii.gz", out.about(item.description), **entities)
        image = own.image(item.values.astype(np.float32), float(item.stat in _P_MAPS))
        with out.outputs.staged(target) as path:
            image.to_filename(path)
    tables = []
    for table in result.tables:
        columns = {name: {"Description": table.columns[name]} for name in table.frame.columns}
        target = out.place(
            "func", table.suffix, ".tsv", columns | out.about(table.title), **table.entities
        )
        out.outputs.write_text(target, to_tsv(table.frame))
        tables.append({"File": out.written[-1], "Title": table.title, "Section": table.section})
    figures = []
    for figure in result.figures:
        about = out.about(f"{figure.title}. {figure.caption}")
        out.outputs.write_bytes(
            out.place("figures", "figure", ".png", about, item=figure.name), figure.png
        )
        figures.append(
            {
                "File": out.written[-1],
                "Title": figure.title,
                "Section": figure.section,
                "Caption": figure.caption,
            }
        )
    arrays = {name: out.array(name, values) for name, values in result.arrays.items()}
    content = out.about(
        f"{title}: the list of this result's files, and its part of the report.",
        Method=desc,
        Title=title,
        Source=vars(source),
        Findings=result.findings,
        Warnings=list(dict.fromkeys(result.warnings)),
        MethodsText=[paragraph for paragraph in result.methods if paragraph],
        Grid=grid,
        Tables=tables,
        Figures=figures,
        Arrays=arrays,
        Facts=result.facts,
        Files=out.written,
        **provenance.basis,
    )
    for earlier in sorted(left - {root / name for name in out.written}):
        out.outputs.remove(earlier)
    out.outputs.write_json(manifest, content)
