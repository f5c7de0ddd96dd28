"""A study from start to finish: the runs, then the table and the figures."""

import os
from collections.abc import Iterable
from pathlib import Path

from .derived import unlisted_files, write_derived
from .plan import ALGORITHMS, BETAS, KAPPAS, plan
from .runner import run_cases
from .store import Study, stored_part
from .summary import Summary
from .workers import checked_jobs


def run_study(
    out: str | os.PathLike[str],
    *,
    kappa: str | Iterable[str] = KAPPAS,
    beta: float | Iterable[float] = BETAS,
    method: str | Iterable[str] = ALGORITHMS,
    runs: int = 3,
    budget: int = 10_000,
    jobs: int = 1,
    scheduler: str | None = None,
    stand_in: bool = False,
    progress: bool = True,
) -> Study:
    """Run every combination of `kappa`, `beta` and `method` with seeds 0 to runs - 1.

    Each run is stored in the folder `out` as it finishes. The same call resumes a stopped study,
    and one that only adds seeds or combinations extends it. At the end the summary table is
    printed, and `summary.npz` and `figures/` are written; a file of yours under one of their
    names is an error, and is left alone. A study holds at most 100,000 runs, of at most 10⁹ solves.

    Parameters
    ----------
    jobs
        Worker processes on this machine, at most one a core; -1 uses every core.
    scheduler
        The address of a Dask scheduler whose workers are to be used instead.
    stand_in
        Take the result of each full solve from an interpolant, which is checked against the
        solver. Solves are counted as usual, but the times are then not those of real solves.
    """
    from .figures import study_figures  # keeps matplotlib out of `import`

    folder = Path(out).expanduser()
    cases = plan(kappa, beta, method, runs, budget, stand_in=bool(stand_in))
    jobs = checked_jobs(jobs, scheduler)
    unlisted_files(folder, stored_part(folder, cases).cases)  # refuse before anything is written

    def report(study: Study) -> None:
        summary = Summary.of(study)
        print(summary.table())
        write_derived(folder, summary, study_figures(summary))

    return run_cases(folder, cases, jobs, scheduler, progress, then=report)
