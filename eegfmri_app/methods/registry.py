"""Every method, by name. A method's stages are imported only when it runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from eegfmri_app.core.settings import MethodSettings
from eegfmri_app.methods.preprocess.settings import PreprocessSettings
from eegfmri_app.methods.xmcc.settings import XmccSettings

if TYPE_CHECKING:
    from eegfmri_app.core.result import Result, StoredResult
    from eegfmri_app.core.run import Run
    from eegfmri_app.methods.context import Context


@dataclass(frozen=True)
class Method:
    """A folder under `methods` whose `participant` and `group` modules each have `analyse`."""

    name: str
    title: str
    settings: type[MethodSettings]
    needs_bold: bool = True  # otherwise its runs have volume times but no voxels

    def participant(self, runs: "Sequence[Run]", context: "Context[Any]") -> "Result":
        return self._stage("participant").analyse(runs, context)

    def group(self, results: "Sequence[StoredResult]", context: "Context[Any]") -> "Result":
        return self._stage("group").analyse(results, context)

    def _stage(self, stage: str) -> Any:
        return import_module(f"{__package__}.{self.name}.{stage}")


METHODS = {
    method.name: method
    for method in [
        Method("preprocess", "EEG cleaning", PreprocessSettings, needs_bold=False),
        Method("xmcc", "xMCC", XmccSettings),
    ]
}
