"""Measure `ct.solve` on the heat problems, and store the runs that chapter 12 draws.

    python benchmarks/solve_plate.py [plate] [patchwork]

Every cost here is what a run really spent: it is counted at the end of the first stage from which
the error stays at or below the target. Nothing is interpolated. Seconds are processor time.
"""

import sys
from dataclasses import asdict
from itertools import product

import numpy as np
from reproduce import optimum
from solver_runs import cache_for, measure_processor_time, print_header, print_row, solver_sources

import cvar_tutorial as ct
from cvar_tutorial.checks import Array
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.plotting import NAMES
from cvar_tutorial.study.plan import KAPPAS, Case
from cvar_tutorial.study.runner import heat_problem
from cvar_tutorial.study.summary import COLUMNS, Summary

SEEDS = range(10)


@cache_for(*solver_sources()).cache
def curve(**settings: object) -> dict[str, Array]:
    """A run with real solves, which ends with the first stage that passes the case's budget."""
    case = Case(**settings)
    problem = heat_problem(case.kappa)
    history = ct.solve(
        problem,
        case.beta,
        eps=case.eps,
        tol=0,
        seed=case.seed,
        callback=lambda result: result.history.solves[-1] > case.budget,
    ).history
    best = optimum(case)
    columns = {name: getattr(history, name, np.zeros(len(history))) for name in COLUMNS}
    return columns | {"error": problem.norm(history.z - best) / problem.norm(best)}


def stored(name: str, cases: list[Case]) -> Summary:
    summary = Summary(cases, [curve(**asdict(case)) for case in cases])
    summary.save(RESULTS / f"solve_{name}.npz")
    return summary


def spent(runs: Summary, error: float, cost: str = "solves") -> Array:
    """For each run, its cost when it first holds the error; infinity if it ends above it."""
    costs = []
    for run in runs.curves:
        holds = np.maximum.accumulate(run["error"][::-1])[::-1] <= error
        costs.append(run[cost][holds.argmax()] if holds.any() else np.inf)
    return np.array(costs)


def with_range(costs: Array, form: str = ",.0f") -> str:
    middle, low, high = (
        f"{value:{form}}" if np.isfinite(value) else "not reached"
        for value in (np.median(costs), costs.min(), costs.max())
    )
    return f"{middle} ({low} to {high})"


def plate() -> None:
    """To the error at which Algorithm 2 ends. The other methods' runs are the stored ones."""
    grid = list(product(KAPPAS, (0.95, 0.99)))
    budgets = dict(zip(grid, (3000, 3000, 5000, 8000), strict=True))
    runs = stored("plate", [Case(*at, "solve", seed, budgets[at]) for at in grid for seed in SEEDS])
    titles = ["κ", "β", "error", "Algorithm 2's solves", "SAA's, with hindsight"]
    print_header(*titles, "our solves", "our ROM evaluations", "our seconds")
    for kappa, beta in grid:
        ours = runs.where(kappa=kappa, beta=beta)
        paper = shipped("paper").where(kappa=kappa, beta=beta, method="importance")
        saa = shipped("baselines").where(kappa=kappa, beta=beta, method="sobol")
        error = paper.final("error")
        cells = [NAMES[kappa], beta, f"{error:.1e}", f"{paper.final('solves'):,.0f}"]
        cells += [with_range(spent(saa, error)), with_range(spent(ours, error))]
        cells.append(f"{np.median(spent(ours, error, 'evaluations')):,.0f}")
        cells.append(with_range(spent(ours, error, "seconds"), ".2g"))
        print_row(cells)


def patchwork() -> None:
    """To the final error of each method in the race of chapter 10."""
    ours = stored("patchwork", [Case("patchwork", 0.95, "solve", seed, 4000) for seed in SEEDS])
    print_header("method", "its final error", "its solves", "our solves to that error")
    for case in shipped("patchwork").where(seed=0).cases:
        other = shipped("patchwork").where(method=case.method, recycle=case.recycle)
        name = f"{NAMES[case.method]}, recycled" if case.recycle else NAMES[case.method]
        error = other.final("error")
        costs = [f"{other.final('solves'):,.0f}", with_range(spent(ours, error))]
        print_row([name, f"{error:.1e}", *costs])


PARTS = dict(plate=plate, patchwork=patchwork)

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(f"the parts are {', '.join(PARTS)}")
    measure_processor_time()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print()
