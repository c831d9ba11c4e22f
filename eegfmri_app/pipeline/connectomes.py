"""sCCA's group stage on connectome tables that the user already has."""

from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app.bold.parcellation import desikan_killiany
from eegfmri_app.dataset.connectome_tables import read_tables
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.writer import Provenance, start_dataset, write_result
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.scca.connectomes import Cohort
from eegfmri_app.methods.scca.relate import relate
from eegfmri_app.pipeline import config, progress
from eegfmri_app.pipeline.ignored_settings import ignored_by_connectomes
from eegfmri_app.pipeline.job import Job, check_folders
from eegfmri_app.pipeline.reporting import report


def run_connectomes(job: Job) -> Path:
    """The job's input folder holds the tables. Gives the report."""
    check_folders(job)
    settings = config.build_settings(config.overlay(job.values, {"method": ["scca"]}), job.config)
    tables = read_tables(job.selection.bids_dir)
    known = {name.lower(): own[0] for name, own in desikan_killiany().voxels.items()}
    centres = np.array([known.get(name, np.full(3, np.nan)) for name in tables.regions])
    cohort = Cohort(
        tables.subjects, tables.regions, centres, tables.matrices, tables.are_precisions
    )
    context: Context[Any] = Context(
        config.method_settings(settings, "scca"), settings.inference, settings.random_seed
    )
    result = relate(cohort, context)
    result.warnings.append(
        "The tables were taken as they are. If each was shrunk by its own amount, unequal numbers "
        "of volumes pass for a relation between the modalities."
    )
    ignored = ignored_by_connectomes(settings)
    result.warnings += ignored
    start_dataset(job.output_dir, None)
    with progress.in_file(job.output_dir, "group"):
        for warning in ignored:
            progress.log.warning("%s", warning)
        names = [path.name for path in tables.paths]
        provenance = Provenance(names, config.used_by(settings, "scca"), settings.random_seed)
        write_result(
            job.output_dir, Source("", "", "connectomes"), "scca", "sCCA", result, provenance
        )
        return report(job, None, [])
