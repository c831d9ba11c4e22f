"""Every method, by name. A method's stages are imported only when it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from eegfmri_app.core.settings import MethodSettings
from eegfmri_app.methods.fss.settings import FssSettings
from eegfmri_app.methods.glm.settings import GlmSettings
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.methods.npls.settings import NplsSettings
from eegfmri_app.methods.preprocess.settings import PreprocessSettings
from eegfmri_app.methods.scca.settings import SccaSettings
from eegfmri_app.methods.xmcc.settings import XmccSettings

if TYPE_CHECKING:
    from eegfmri_app.core.result import Result, StoredResult
    from eegfmri_app.core.run import Run
    from eegfmri_app.methods.context import Context

Data = TypeVar("Data")
Tasks = Mapping[str, Sequence[Data]]


@dataclass(frozen=True)
class Method:
    """A folder under `methods` whose `participant` and `group` modules each have `analyse`."""

    name: str
    title: str
    settings: type[MethodSettings]
    needs_bold: bool = True  # otherwise its runs have volume times but no voxels
    joins_tasks: bool = False  # `analyse` takes all tasks at once, and gives results by task
    serves_uneven_volumes: bool = False

    def participant(self, runs: "Tasks[Run]", context: "Context[Any]") -> "dict[str, Result]":
        return self._run("participant", runs, context)

    def group(self, results: "Tasks[StoredResult]", context: "Context[Any]") -> "dict[str, Result]":
        return self._run("group", results, context)

    def _run(self, stage: str, tasks: "Tasks[Any]", context: "Context[Any]") -> "dict[str, Result]":
        analyse = import_module(f"{__package__}.{self.name}.{stage}").analyse
        if self.joins_tasks:
            return analyse(tasks, context)
        return {task: analyse(data, context) for task, data in tasks.items()}


METHODS = {
    method.name: method
    for method in [
        Method(
            "preprocess",
            "EEG cleaning",
            PreprocessSettings,
            needs_bold=False,
            serves_uneven_volumes=True,
        ),
        Method("xmcc", "xMCC", XmccSettings),
        Method("fss", "FSS", FssSettings, joins_tasks=True),
        Method("glm", "EEG-informed GLM", GlmSettings, serves_uneven_volumes=True),
        Method("npls", "N-PLS", NplsSettings),
        Method("mic", "MIC hierarchy", MicSettings),
        Method("scca", "sCCA", SccaSettings),
    ]
}
