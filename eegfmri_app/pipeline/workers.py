"""Running participants side by side within a number of cores, and gathering their failures."""

import logging
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from logging.handlers import QueueHandler, QueueListener
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from eegfmri_app.errors import AppError, DataError, unforeseen
from eegfmri_app.pipeline.progress import log

Work = Callable[[str], None]


def available_cores() -> int:
    allocated = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return int(allocated) if allocated.isdecimal() and int(allocated) else joblib.cpu_count()


def attempt(work: Work, name: str, threads: int) -> AppError | None:
    """Do one piece of work, and return its failure so that the others can go on."""
    try:
        with threadpool_limits(threads):
            work(name)
    except Exception as error:
        log.debug("%s failed:", name, exc_info=True)
        return as_failure(error)
    return None


def as_failure(error: Exception) -> AppError:
    if isinstance(error, AppError):
        return error
    return _out_of_memory() if isinstance(error, MemoryError) else unforeseen(error)


def _out_of_memory() -> AppError:
    return DataError(
        "The work was ended from outside or ran out of memory.",
        "Give it more memory, or lower --nprocs or --mem.",
    )


def _log_to(queue: Any) -> None:
    log.setLevel(logging.DEBUG)
    log.addHandler(QueueHandler(queue))


def run_all(work: Work, names: Sequence[str], nprocs: int, workers: int) -> dict[str, AppError]:
    """Workers and their library threads together use at most `nprocs` cores."""
    workers = max(1, min(workers, nprocs, len(names)))
    if workers == 1:
        outcomes = {name: attempt(work, name, nprocs) for name in names}
    else:
        outcomes = {}
        context = multiprocessing.get_context("spawn")
        queue = context.Queue()
        listener = QueueListener(queue, *log.handlers, respect_handler_level=True)
        listener.start()
        try:
            with ProcessPoolExecutor(workers, context, _log_to, (queue,)) as pool:
                futures = {
                    name: pool.submit(attempt, work, name, nprocs // workers) for name in names
                }
                for name, future in futures.items():
                    try:
                        outcomes[name] = future.result()
                    except BrokenProcessPool:
                        outcomes[name] = _out_of_memory()
                    except KeyboardInterrupt:
                        pool.shutdown(cancel_futures=True)
                        raise
        finally:
            listener.stop()
    return {name: error for name, error in outcomes.items() if error}
