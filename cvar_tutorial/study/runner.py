"""Running the cases of a study, on this machine's cores or on a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ..algorithms.minimize import minimize_cvar
from ..algorithms.run import Run
from ..heat.problem import HeatProblem
from ..heat.reference import interpolant_for
from .plan import Case
from .store import Study, StudyError, load_study, locked, save_run, stored_part
from .versions import RELEASE, versions, warn_of_versions

Finished = tuple[Case, Run, dict[str, str]]

heat_problem = cache(HeatProblem)  # each worker assembles a problem once
# Finding the BLAS libraries uses a C callback that swallows Ctrl-C, so it is not done for each run.
thread_pools = cache(ThreadpoolController)


def run_case(case: Case) -> tuple[Case, Run]:
    """With one BLAS thread, so that round-off is the same wherever the case runs."""
    with thread_pools().limit(limits=1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Interrupted")
        problem = heat_problem(case.kappa, nu=case.nu, cells=case.cells)
        run = minimize_cvar(
            interpolant_for(problem) if case.stand_in else problem,
            case.beta,
            method=case.method,
            eps=case.eps,
            step=case.step,
            theta=case.theta,
            budget=case.budget,
            seed=case.seed,
            recycle=case.recycle,
            max_evaluations=case.max_evaluations,
        )
    if run.status == "interrupted":  # half a run must not be stored as a whole one
        raise KeyboardInterrupt
    return case, run


def _run_with_versions(case: Case) -> Finished:
    """The versions are recorded where the case runs, because a worker's may differ from ours."""
    _, run = run_case(case)
    return case, run, versions()


def run_cases(
    folder: Path,
    cases: list[Case],
    jobs: int,
    scheduler: str | None = None,
    progress: bool = True,
    then: Callable[[Study], None] = lambda study: None,
) -> Study:
    """Run the cases that the folder lacks, and call `then` before the folder is unlocked.

    Only this process writes, so workers need no shared disk.
    """
    with _workers(jobs, scheduler) as compute, locked(folder):
        stored = stored_part(folder, cases)
        done = set(stored.cases)
        to_do = [case for case in cases if case not in done]
        expected = stored.versions + [versions()] * len(to_do)
        warn_of_versions(stored.cases + to_do, expected)
        with tqdm(total=len(cases), initial=len(done), unit=" runs", disable=not progress) as bar:
            for finished in compute(to_do):
                save_run(folder, *finished)
                bar.update()
        study = load_study(folder)
        if any(made_with not in expected for made_with in study.versions):
            warn_of_versions(study.cases, study.versions)
        then(study)
    return study


@contextmanager
def _workers(
    jobs: int, scheduler: str | None
) -> Iterator[Callable[[list[Case]], Iterator[Finished]]]:
    if scheduler is None:
        jobs = min(jobs, joblib.cpu_count())  # more would only cost memory, and distort the times
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
            yield lambda cases: parallel(map(joblib.delayed(_run_with_versions), cases))
        return
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise StudyError("a scheduler needs Dask: run pip install distributed") from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise StudyError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
            client.run(versions)
        except TimeoutError:
            raise StudyError(f"the Dask scheduler at {scheduler} has no workers") from None
        except Exception as error:  # Dask relays a worker's failed import as a bare Exception
            raise StudyError(f"the workers need cvar-tutorial {RELEASE}: {error}") from error
        # Not through joblib, which computes in this process if the cluster has only one thread.
        submit = partial(client.map, _run_with_versions, pure=False)
        try:
            yield lambda cases: (future.result() for future in as_completed(submit(cases)))
        except (CancelledError, KilledWorker) as error:
            raise StudyError(
                f"the Dask cluster at {scheduler} lost a run. Finished runs are kept: repeat the "
                f"command to continue. Dask says: {error}"
            ) from error
