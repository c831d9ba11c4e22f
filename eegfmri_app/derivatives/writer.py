"""The one writer: it names and saves every result, each file with its sidecar."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app import __version__
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import Result
from eegfmri_app.core.text import read_json
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.reader import SavedResult
from eegfmri_app.derivatives.tsv import to_tsv
from eegfmri_app.errors import AppError, OutputError

APP_NAME = "eegfmri-app"
_P_MAPS = ("p", "pfwe", "q")


@dataclass(frozen=True)
class Provenance:
    sources: Sequence[str]
    settings: Mapping[str, Any]
    seed: int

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


def source_uri(path: Path, bids_dir: Path) -> str:
    if path.is_relative_to(bids_dir):
        return f"bids:raw:{path.relative_to(bids_dir).as_posix()}"
    return path.absolute().as_uri()


def start_dataset(root: Path, bids_dir: Path | None) -> None:
    """Make `root` a derivative dataset. Jobs that share it all write the same bytes."""
    description = root / "dataset_description.json"
    if description.is_file():
        makers = []
        with suppress(AppError, TypeError, KeyError):
            makers = [each["Name"] for each in read_json(description)["GeneratedBy"]]
        if APP_NAME not in makers[:1]:
            raise OutputError(
                "this folder holds another dataset.", "Choose a new or empty folder.", root
            )
    if bids_dir or not description.is_file():
        atomic.write_json(
            description,
            {
                "Name": f"{APP_NAME} results",
                "BIDSVersion": "1.10.0",
                "DatasetType": "derivative",
                "GeneratedBy": [{"Name": APP_NAME, "Version": __version__}],
                "DatasetLinks": {"raw": bids_dir.as_uri()} if bids_dir else {},
                "FormatVersion": names.FORMAT_VERSION,
            },
        )
    ignore = root / ".bidsignore"
    with atomic.writing(ignore):
        lines = ignore.read_text("utf-8").splitlines() if ignore.is_file() else []
    atomic.write_text(ignore, "\n".join(dict.fromkeys([*lines, *names.BIDSIGNORE])) + "\n")
    # pybids reads this file by itself, and then knows our entities.
    config = files("eegfmri_app.derivatives") / "layout_config.json"
    atomic.write_bytes(root / config.name, config.read_bytes())


def keep_participants(bids_dir: Path, root: Path) -> None:
    """A copy, so that the group stage needs only the output folder."""
    with suppress(OSError):
        content = (bids_dir / names.PARTICIPANTS.name).read_bytes()
        atomic.write_bytes(root / names.PARTICIPANTS, content)


class _Files:
    """The files of one result, as they are written."""

    def __init__(self, root: Path, source: Source, desc: str, provenance: Provenance) -> None:
        self._root, self._source, self._desc, self._provenance = root, source, desc, provenance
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
        atomic.write_json(self._root / names.sidecar_of(path), sidecar)
        return self._root / path

    def about(self, description: str, **more: Any) -> dict[str, Any]:
        return self._provenance.sidecar(description, **more)

    def array(self, name: str, values: np.ndarray) -> str:
        about = self.about(f"Kept for the group stage: {name}.")
        with atomic.staged(self.place("func", "array", ".npy", about, item=name)) as path:
            np.save(path, values, allow_pickle=False)
        return self.written[-1]

    def grid(self, grid: Grid) -> dict[str, Any]:
        about = self.about("The voxels that were analysed.", Type="Brain")
        with atomic.staged(self.place("func", "mask", ".nii.gz", about, space=grid.space)) as path:
            grid.image(np.ones(grid.n_voxels, dtype=np.uint8)).to_filename(path)
        return {"Space": grid.space, "Mask": self.written[-1]}


def _remove_earlier(root: Path, manifest: Path) -> None:
    """The manifest goes first, so that an interruption leaves no mixture of two analyses."""
    if not manifest.is_file():
        return
    earlier: list[Path] = []
    with suppress(AppError):
        earlier = SavedResult(root, manifest).files
    with atomic.writing(manifest):
        for path in [manifest, *earlier]:
            path.unlink(missing_ok=True)


def mark_outdated(result: SavedResult) -> None:
    """Keep an earlier result whose repetition failed, but out of any group."""
    atomic.write_json(result.path, result.content | {"Outdated": True})


def write_result(
    root: Path, source: Source, desc: str, title: str, result: Result, provenance: Provenance
) -> None:
    """Save a result. It counts as present once its manifest, written last, exists."""
    manifest = root / source.path("func", names.MANIFEST_SUFFIX, ".json", desc=desc)
    _remove_earlier(root, manifest)
    out = _Files(root, source, desc, provenance)
    grid = out.grid(result.grid) if result.grid else None
    for item in result.maps:
        own = item.grid or result.grid
        assert own is not None
        entities = {"space": own.space, "contrast": item.contrast, "stat": item.stat}
        target = out.place("func", "statmap", ".nii.gz", out.about(item.description), **entities)
        image = own.image(item.values.astype(np.float32), float(item.stat in _P_MAPS))
        with atomic.staged(target) as path:
            image.to_filename(path)
    tables = []
    for table in result.tables:
        columns = {name: {"Description": table.columns[name]} for name in table.frame.columns}
        target = out.place(
            "func", table.suffix, ".tsv", columns | out.about(table.title), **table.entities
        )
        atomic.write_text(target, to_tsv(table.frame))
        tables.append({"File": out.written[-1], "Title": table.title, "Section": table.section})
    figures = []
    for figure in result.figures:
        about = out.about(f"{figure.title}. {figure.caption}")
        atomic.write_bytes(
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
    )
    atomic.write_json(manifest, content)
