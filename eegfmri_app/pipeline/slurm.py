"""Scripts for a Slurm array over participants and the group job that follows it."""

import json
import math
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.derivatives import atomic
from eegfmri_app.derivatives.writer import start_dataset
from eegfmri_app.errors import MissingInputError, SettingsError
from eegfmri_app.pipeline import config
from eegfmri_app.pipeline.job import Job, check_folders, require_folder
from eegfmri_app.pipeline.mounts import folders_beyond, mount_flags
from eegfmri_app.pipeline.participant import find_all, require_pairs
from eegfmri_app.pipeline.progress import log

_SETTINGS, _FILTERS, _SUBMIT = "settings.yaml", "filters.json", "submit.sh"
_DEFAULT_MEMORY = 8 * 2**30
# sbatch takes only one of --mem, --mem-per-cpu and --mem-per-gpu.
_MEMORY_OPTION = re.compile(r"--mem(=|-per-)")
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
    group_memory: int | None  # bytes; None: as `options` say, else the default
    max_jobs: int | None = None
    options: Sequence[str] = ()  # further ones of sbatch, such as --partition=short
    image: Path | None = None
    binds: Sequence[Path] = ()  # further folders that the image must see


def _resolved(job: Job) -> Job:
    """Without links and `..`, which may lead elsewhere on a node or in a container."""
    selection = replace(
        job.selection,
        bids_dir=job.selection.bids_dir.resolve(),
        derivatives=[folder.resolve() for folder in job.selection.derivatives],
    )
    work_dir = job.work_dir.resolve() if job.work_dir else None
    return replace(job, selection=selection, output_dir=job.output_dir.resolve(), work_dir=work_dir)


def _inputs(pair: Pair) -> list[Path]:
    eeg, bold = pair.eeg, pair.bold
    paths = [eeg.recording, eeg.channels, eeg.events, eeg.electrodes, *eeg.sidecars]
    paths += [bold.image, bold.raw_image, bold.mask, bold.confounds, bold.events, bold.t1]
    return [path for path in [*paths, *bold.sidecars] if path]


def _program(job: Job, cluster: Cluster, inputs: Sequence[Path]) -> list[str]:
    if cluster.image is None:
        return [sys.executable, "-m", "eegfmri_app"]
    writable = [folder for folder in (job.output_dir, job.work_dir) if folder]
    read_only = [job.selection.bids_dir, *job.selection.derivatives]
    read_only += [folder.resolve() for folder in cluster.binds]
    read_only += folders_beyond(inputs, [*read_only, *writable])
    mounts, image = mount_flags(read_only, writable), str(cluster.image.resolve())
    # Not `run`, which passes the arguments through a shell once more.
    return ["apptainer", "exec", "--cleanenv", *mounts, image, "eegfmri-app"]


def _command(job: Job, program: Sequence[str], folder: Path, level: str) -> str:
    selection = job.selection
    flags: dict[str, Sequence[object]] = {
        "--config": [folder / _SETTINGS],
        "--nprocs": [job.nprocs],
        "--session-label": selection.sessions,
        "--task-id": selection.tasks,
        "--bids-filter-file": [folder / _FILTERS] if selection.filters else [],
        "--derivatives": selection.derivatives,
        "--work-dir": [job.work_dir] if job.work_dir else [],
    }
    lines: list[Sequence[object]] = [program, [selection.bids_dir, job.output_dir, level]]
    lines += [[flag, *values] for flag, values in flags.items() if values]
    if not job.validate:
        lines.append(["--skip-bids-validation"])
    return " \\\n    ".join(shlex.join(map(str, line)) for line in lines)


def _check_options(job: Job, cluster: Cluster) -> None:
    memory = [option for option in cluster.options if _MEMORY_OPTION.match(option)]
    if job.memory:
        memory.append("--mem")
    if len(memory) > 1:
        raise SettingsError(
            f"{memory[0]} and {memory[1]} both give the memory, and Slurm takes only one.",
            "Leave one of them out.",
        )
    if any(option.startswith("--array") for option in cluster.options):
        raise SettingsError(
            "--sbatch cannot set --array, which numbers the participants.",
            "Use --participant-label and --max-jobs.",
        )


def _with_memory(options: Sequence[str], memory: int | None) -> list[str]:
    """The user's options of sbatch, with exactly one that gives the memory."""
    others = [option for option in options if not _MEMORY_OPTION.match(option)]
    if memory is None and len(others) < len(options):
        return list(options)
    return [f"--mem={math.ceil((memory or _DEFAULT_MEMORY) / 2**20)}M", *others]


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
    given = [job.selection.bids_dir, *job.selection.derivatives, *cluster.binds]
    job = _resolved(job)
    _check_options(job, cluster)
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

    values = settings.model_dump(mode="json", exclude_unset=True)
    inputs = [path for each in pairings.values() for pair in each.pairs for path in _inputs(pair)]
    # A setting may name a file by the unresolved path of its folder.
    inputs += [path for path in given if json.dumps(f"{path}/")[:-1] in json.dumps(values)]
    program = _program(job, cluster, inputs)

    def options(name: str, limit: str, memory: int | None) -> list[str]:
        own = [f"--job-name=eegfmri-{name}", "--nodes=1", "--ntasks=1", f"--time={limit}"]
        return [*own, f"--cpus-per-task={job.nprocs}", *_with_memory(cluster.options, memory)]

    array = f"--array=0-{len(subjects) - 1}" + (f"%{cluster.max_jobs}" if cluster.max_jobs else "")
    scripts = {
        "participants.sbatch": _script(
            [array, *options("participant", cluster.time, job.memory)],
            subjects,
            _command(job, program, folder, "participant"),
            "$SLURM_ARRAY_TASK_ID",
        ),
        "group.sbatch": _script(
            options("group", cluster.group_time, cluster.group_memory),
            subjects,
            _command(job, program, folder, "group"),
            "@",
        ),
        _SUBMIT: _SUBMISSION,
    }
    start_dataset(job.output_dir, job.selection.bids_dir)
    if job.work_dir:  # a folder must exist to be mounted
        with atomic.writing(job.work_dir):
            job.work_dir.mkdir(parents=True, exist_ok=True)
    # Copies, so that an edit while the jobs wait cannot give them different settings.
    atomic.write_json(folder / _SETTINGS, values)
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
