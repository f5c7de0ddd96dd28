"""Running the cases of a study that its folder lacks."""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

from tqdm import tqdm

from ..algorithms.minimize import minimize_cvar
from ..algorithms.run import Run
from ..heat.problem import HeatProblem
from ..heat.reference import interpolant_for
from .plan import Case
from .store import Study, load_study, locked, save_run, stored_part
from .versions import versions, warn_of_versions
from .workers import one_thread, workers

Finished = tuple[Case, Run, dict[str, str]]

heat_problem = cache(HeatProblem)  # each worker assembles a problem once


def run_case(case: Case) -> tuple[Case, Run]:
    with one_thread(), warnings.catch_warnings():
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
    with workers(jobs, scheduler) as compute, locked(folder):
        stored = stored_part(folder, cases)
        done = set(stored.cases)
        to_do = [case for case in cases if case not in done]
        expected = stored.versions + [versions()] * len(to_do)
        warn_of_versions(stored.cases + to_do, expected)
        with tqdm(total=len(cases), initial=len(done), unit=" runs", disable=not progress) as bar:
            for finished in compute(_run_with_versions, to_do):
                save_run(folder, *finished)
                bar.update()
        study = load_study(folder)
        if any(made_with not in expected for made_with in study.versions):
            warn_of_versions(study.cases, study.versions)
        then(study)
    return study
