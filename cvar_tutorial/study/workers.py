"""Spreading independent tasks over this machine's cores, or over a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

from .. import checks
from .store import StudyError
from .versions import RELEASE, versions

#: Calls a function on each task, and yields the results in the order in which they finish.
Compute = Callable[[Callable[[Any], Any], list[Any]], Iterator[Any]]

# Finding the BLAS libraries uses a C callback that swallows Ctrl-C, so it is not done for each run.
thread_pools = cache(ThreadpoolController)


def one_thread() -> Any:
    """A context with one BLAS thread, so that round-off is the same wherever a task runs."""
    return thread_pools().limit(limits=1)


def checked_jobs(jobs: int, scheduler: str | None) -> int:
    jobs = checks.jobs(jobs)
    if scheduler is not None and jobs != 1:
        warnings.warn("jobs is ignored: the scheduler's workers do the runs.", stacklevel=3)
    return jobs


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Compute]:
    """`jobs` processes here, or the workers of the Dask scheduler at that address."""
    if scheduler is None:
        jobs = min(jobs, joblib.cpu_count())  # more would only cost memory, and distort the times
        with joblib.parallel_config("loky", inner_max_num_threads=1, max_nbytes=None):
            parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
            yield lambda function, tasks: parallel(map(joblib.delayed(function), tasks))
        return
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise StudyError("a scheduler needs Dask: run pip install distributed") from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise StudyError(f"no Dask scheduler answers at {scheduler}: {error}") from error

    def compute(function: Callable[[Any], Any], tasks: list[Any]) -> Iterator[Any]:
        # Not through joblib, which computes in this process if the cluster has only one thread.
        for future in as_completed(client.map(function, tasks, pure=False)):
            yield future.result()

    with client:
        try:
            client.wait_for_workers(1, timeout=30)
            client.run(versions)
        except TimeoutError:
            raise StudyError(f"the Dask scheduler at {scheduler} has no workers") from None
        except Exception as error:  # Dask relays a worker's failed import as a bare Exception
            raise StudyError(f"the workers need cvar-tutorial {RELEASE}: {error}") from error
        try:
            yield compute
        except (CancelledError, KilledWorker) as error:
            raise StudyError(
                f"the Dask cluster at {scheduler} lost a run. Finished runs are kept, so you can "
                f"resume. Dask says: {error}"
            ) from error
