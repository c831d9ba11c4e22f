"""Scripts for a Slurm array over participants and the group job that follows it."""

import csv
import io
import math
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.derivatives import atomic
from eegfmri_app.derivatives.writer import start_dataset
from eegfmri_app.errors import MissingInputError, SettingsError
from eegfmri_app.pipeline import config
from eegfmri_app.pipeline.job import Job, check_folders, require_folder
from eegfmri_app.pipeline.participant import find_all, require_pairs
from eegfmri_app.pipeline.progress import log

_SETTINGS, _FILTERS, _SUBMIT = "settings.yaml", "filters.json", "submit.sh"
_SUBMISSION = """\
#!/bin/bash
set -euo pipefail
cd -- "$(dirname -- "$0")"
here=${PWD//%/%%}  # Slurm reads % in a log's path as a placeholder
array=$(sbatch --parsable --output="$here/participant-%a.out" participants.sbatch)
echo "Participants: job array ${array%%;*}"
# afterany, so that the group's report lists those who failed.
after=--dependency=afterany:${array%%;*}
group=$(sbatch --parsable --output="$here/group.out" "$after" group.sbatch)
echo "Group: job ${group%%;*}"
"""


@dataclass(frozen=True)
class Cluster:
    time: str
    group_time: str
    group_memory: int  # bytes
    max_jobs: int | None = None
    options: Sequence[str] = ()  # further ones of sbatch, such as --partition=short
    image: Path | None = None
    binds: Sequence[Path] = ()  # further folders that the image must see


def _mount(folder: Path, writable: bool) -> list[str]:
    """--bind cannot take a colon or a comma. This flag is read as a line of CSV."""
    line = io.StringIO()
    fields = ["type=bind", f"source={folder}", f"destination={folder}", *["ro"] * (not writable)]
    csv.writer(line).writerow(fields)
    return ["--mount", line.getvalue().removesuffix("\r\n")]


def _program(job: Job, cluster: Cluster) -> list[str]:
    if cluster.image is None:
        return [sys.executable, "-m", "eegfmri_app"]
    folders = dict.fromkeys(
        [job.selection.bids_dir, *job.selection.derivatives, *cluster.binds], False
    )
    folders |= dict.fromkeys(filter(None, (job.output_dir, job.work_dir)), True)
    # Outer folders first, or they would hide those within.
    mounts = [word for folder in sorted(folders) for word in _mount(folder, folders[folder])]
    # Not `run`, which passes the arguments through a shell once more.
    return ["apptainer", "exec", "--cleanenv", *mounts, str(cluster.image), "eegfmri-app"]


def _command(job: Job, cluster: Cluster, folder: Path, level: str) -> str:
    selection = job.selection
    flags: dict[str, Sequence[object]] = {
        "--config": [folder / _SETTINGS],
        "--nprocs": [job.nprocs],
        "--session-label": selection.sessions,
        "--task-id": selection.tasks,
        "--bids-filter-file": [folder / _FILTERS] * bool(selection.filters),
        "--derivatives": selection.derivatives,
        "--work-dir": [job.work_dir] * bool(job.work_dir),
    }
    lines: list[Sequence[object]] = [
        _program(job, cluster),
        [selection.bids_dir, job.output_dir, level],
    ]
    lines += [[flag, *values] for flag, values in flags.items() if values]
    lines += [["--skip-bids-validation"]] * (not job.validate)
    return " \\\n    ".join(shlex.join(map(str, line)) for line in lines)


def _directive(option: str) -> str:
    name, equals, value = option.partition("=")
    if not re.fullmatch(r"--[a-z][a-z-]*", name) or not value.isprintable():
        raise SettingsError(
            f"{option!r} is no option of sbatch.", "Write it on one line, as --sbatch=--qos=long."
        )
    if not re.fullmatch(r"[\w@%+=:,./-]*", value):
        value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return f"#SBATCH {name}{equals}{value}\n"


def _script(options: Sequence[str], subjects: Sequence[str], command: str, which: str) -> str:
    return (
        f"#!/bin/bash\n{''.join(map(_directive, options))}set -euo pipefail\n"
        f"participants=({shlex.join(subjects)})\n"
        f'exec {command} \\\n    --participant-label "${{participants[{which}]}}"\n'
    )


def write_scripts(job: Job, cluster: Cluster) -> Path:
    """Check what can be checked before the queue, and return the script that submits."""
    settings = config.build_settings(job.values, job.config)
    config.require_runnable(settings)
    check_folders(job)
    if "\\" in str(job.output_dir):
        raise SettingsError(
            "Slurm cannot log to a path with a backslash.", "Rename it.", job.output_dir
        )
    if cluster.image and not cluster.image.exists():
        raise MissingInputError("there is no such image.", "Check --image.", cluster.image)
    for folder in cluster.binds:
        require_folder(folder, "--bind")
    pairings = find_all(job, settings)
    require_pairs(job, pairings)
    subjects = [name for name, each in pairings.items() if each.pairs or each.problems]
    for name, pairing in pairings.items():
        for problem in pairing.problems if name in subjects else ["it has no pair of runs."]:
            log.warning("sub-%s will have no result: %s", name, problem)

    folder = (
        job.output_dir / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}_slurm_{os.urandom(3).hex()}"
    )

    def options(name: str, limit: str, memory: int) -> list[str]:
        own = [f"--job-name=eegfmri-{name}", "--nodes=1", "--ntasks=1", f"--time={limit}"]
        return [
            *own,
            f"--cpus-per-task={job.nprocs}",
            f"--mem={math.ceil(memory / 2**20)}M",
            *cluster.options,
        ]

    assert job.memory
    array = f"--array=0-{len(subjects) - 1}" + (f"%{cluster.max_jobs}" if cluster.max_jobs else "")
    scripts = {
        "participants.sbatch": _script(
            [
                array,
                *options("participant", cluster.time, job.memory),
            ],
            subjects,
            _command(job, cluster, folder, "participant"),
            "$SLURM_ARRAY_TASK_ID",
        ),
        "group.sbatch": _script(
            [*options("group", cluster.group_time, cluster.group_memory)],
            subjects,
            _command(job, cluster, folder, "group"),
            "@",
        ),
        _SUBMIT: _SUBMISSION,
    }
    start_dataset(job.output_dir, job.selection.bids_dir)
    if job.work_dir:  # a folder must exist to be mounted
        with atomic.writing(job.work_dir):
            job.work_dir.mkdir(parents=True, exist_ok=True)
    # Copies, so that an edit while the jobs wait cannot give them different settings.
    atomic.write_json(folder / _SETTINGS, settings.model_dump(mode="json", exclude_unset=True))
    if job.selection.filters:
        atomic.write_json(folder / _FILTERS, job.selection.filters)
    for name, text in scripts.items():
        atomic.write_bytes(folder / name, os.fsencode(text))
    return folder / _SUBMIT


def submit(script: Path) -> str:
    """Run the script that submits, and give the jobs' numbers in words."""
    done = subprocess.run(["bash", script], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SettingsError(
            f"Slurm did not take the jobs: {' '.join((done.stdout + done.stderr).split())}.",
            "Check the resources, or run this script with bash where sbatch is at hand.",
            script,
        )
    return done.stdout.strip()
