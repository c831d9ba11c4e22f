"""sCCA for a group, from the participants' saved connectomes."""

from collections.abc import Sequence

import numpy as np

from eegfmri_app.core.result import Result, StoredResult
from eegfmri_app.core.words import listing
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.pooling import shared_names
from eegfmri_app.methods.scca.connectomes import MIN_REGIONS, Cohort, shrunk_precision
from eegfmri_app.methods.scca.relate import relate
from eegfmri_app.methods.scca.settings import SccaSettings


def _motion(results: Sequence[StoredResult]) -> tuple[np.ndarray | None, list[str]]:
    """Each recording's mean displacement; or None and a warning. Older results lack it."""
    if unknown := [each.label for each in results if each.facts.get("displacement") is None]:
        return None, [
            f"Head motion is unknown for {listing(unknown, most=3)}, so nothing was adjusted for "
            "it, and it can pass for a relation. Run them again, with a confounds table."
        ]
    return np.array([each.facts["displacement"] for each in results]), []


def shared_parts(results: Sequence[StoredResult]) -> tuple[list[str], list[str], list[str]]:
    """The regions and the measures that all have, and warnings."""
    (regions, lost), (measures, lacking) = (
        shared_names(results, "regions"),
        shared_names(results, "measures"),
    )
    if len(regions) < MIN_REGIONS or len(measures) < 2:
        raise DataError(
            "The participants share too few regions or bands.",
            "Run them with one atlas, and filtered alike.",
        )
    return regions, measures, [*lost, *lacking]


def analyse(results: Sequence[StoredResult], context: Context[SccaSettings]) -> Result:
    regions, measures, lacking = shared_parts(results)

    # Each one's own shrinkage follows their number of volumes in both modalities alike, and so
    # would pass for a relation between them.
    shrinkages = {
        name: float(
            np.median(
                [each.facts["shrinkages"][each.facts["measures"].index(name)] for each in results]
            )
        )
        for name in measures
    }
    if unlike := [
        name
        for name in measures
        if len({str(each.facts["bands"].get(name)) for each in results}) > 1
    ]:
        lacking.append(f"The edges of {listing(unlike)} differ between the participants.")

    def precision(result: StoredResult, measure: str) -> np.ndarray:
        # A partial correlation depends on which regions there are, so they go before the inverse.
        rows = list(map(result.facts["regions"].index, regions))
        covariance = result.array("covariances")[result.facts["measures"].index(measure)]
        return shrunk_precision(covariance[np.ix_(rows, rows)], shrinkages[measure])

    centres = results[0].array("centres")[list(map(results[0].facts["regions"].index, regions))]
    matrices = {name: np.array([precision(each, name) for each in results]) for name in measures}
    motion, unknown = _motion(results)
    subjects = [each.subject for each in results]
    result = relate(Cohort(subjects, regions, centres, matrices, True, motion), context)
    result.warnings += [*lacking, *unknown]
    result.methods.insert(0, "Everyone's covariances were shrunk alike, by the median amount.")
    return result
