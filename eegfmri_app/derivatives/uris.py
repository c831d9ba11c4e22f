"""Files as sidecars name them: by BIDS URIs, which hold when a folder is moved."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar
from urllib.parse import urlsplit
from urllib.request import url2pathname


@dataclass(frozen=True)
class Folders:
    """Where the two datasets lie in this job."""

    bids_dir: Path
    output_dir: Path
    RAW: ClassVar[str] = "bids:raw:"
    OUTPUT: ClassVar[str] = "bids::"

    def uri(self, path: Path) -> str:
        # Either folder may lie within the other.
        roots = [(self.output_dir, self.OUTPUT), (self.bids_dir, self.RAW)]
        for root, prefix in sorted(roots, key=lambda each: -len(each[0].parts)):
            if path.is_relative_to(root):
                return prefix + path.relative_to(root).as_posix()
        return path.absolute().as_uri()

    def path(self, uri: str) -> Path:
        for root, prefix in ((self.output_dir, self.OUTPUT), (self.bids_dir, self.RAW)):
            if uri.startswith(prefix):
                return root / uri.removeprefix(prefix)
        return Path(url2pathname(urlsplit(uri).path))
