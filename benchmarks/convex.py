"""Judge `ct.solve` on the generated problems of tests/convex_problems.py.

    python benchmarks/convex.py [FIRST_SEED] [COUNT]

The default is 52 problems, 4 of each family, from seeds that are not used in development. After
a change that was made for one of them, measure on a fresh range.
"""

import argparse
import signal
import time
import warnings
from typing import Any

import numpy as np
from solver_runs import (
    ROOT,
    cache_for,
    measure_processor_time,
    print_header,
    print_row,
    solver_sources,
)

import cvar_tutorial as ct

from convex_problems import NoOptimum, convex_problem  # isort: skip (needs solver_runs)

TOL = 1e-3  #: the default of `ct.solve`
CLOSE = 3e-3  #: a run within this of the least objective has solved its problem
ROUNDOFF = 1e-9  #: an interval of no width holds a value this near
FEASIBLE = 1e-6  #: the violation of a constraint that counts as round-off
TIME_LIMIT = 30  #: processor seconds, after which a run is interrupted and judged as it stands
GENERATOR = ROOT / "tests" / "convex_problems.py"
Run = dict[str, Any]


@cache_for(GENERATOR).cache
def minimiser(pair: int) -> np.ndarray:
    return convex_problem(2 * pair).model.minimiser


@cache_for(*solver_sources(), GENERATOR).cache
def run(seed: int) -> Run:
    case = convex_problem(seed)
    case.model.minimiser = minimiser(seed // 2)
    start = time.process_time()
    signal.signal(signal.SIGPROF, signal.default_int_handler)  # acts as Ctrl-C
    signal.setitimer(signal.ITIMER_PROF, TIME_LIMIT)
    with warnings.catch_warnings(action="ignore"):
        result = ct.solve(case.problem, case.beta, mean_weight=case.mean_weight, seed=seed)
    signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    truth = case.truth(result.z)
    low, high = result.interval
    return dict(
        name=repr(case),
        family=case.family,
        is_table=case.model.inputs == "table",
        status=result.status,
        excess=case.excess(result.z),
        violation=case.violation(result.z),
        finite=bool(np.isfinite([low, high]).all()),
        held=low - ROUNDOFF * abs(truth) <= truth <= high + ROUNDOFF * abs(truth),
        solves=int(result.history.solves[-1]),
        seconds=seconds,
    )


def is_false_claim(run: Run) -> bool:
    limit = (3 if run["is_table"] else 10) * TOL
    return run["status"] == "converged" and (run["excess"] > limit or run["violation"] > FEASIBLE)


def is_solved(run: Run) -> bool:
    return run["excess"] <= CLOSE and run["violation"] <= FEASIBLE


def summary(name: str, runs: list[Run]) -> list[object]:
    claims = [run["excess"] / TOL for run in runs if run["status"] == "converged"]
    held = [run["held"] for run in runs if run["finite"]]
    seconds = [run["seconds"] for run in runs]
    return [
        name,
        len(runs),
        len(claims),
        f"{max(claims, default=0):.2f}",
        sum(map(is_false_claim, runs)),
        sum(map(is_solved, runs)),
        f"{sum(held)} of {len(held)}",
        f"{np.median([run['solves'] for run in runs]):,.0f}",
        f"{np.median(seconds):.2f}, {max(seconds):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", nargs="?", type=int, default=520)
    parser.add_argument("count", nargs="?", type=int, default=52)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    measure_processor_time()
    runs = []
    for seed in seeds:
        try:
            runs.append(run(seed))
        except NoOptimum as error:
            print(f"seed {seed} is left out: {error}", flush=True)
            continue
        last = runs[-1]
        if last["status"] != "converged" or not is_solved(last) or not last["held"]:
            missed = "" if last["held"] else ", interval missed"
            outcome = f"{last['status']}, {last['excess']:.3%} above{missed}"
            print(f"{last['name']}: {outcome}, {last['seconds']:.1f} s", flush=True)
    print()
    print_header(
        "inputs, loss",
        "runs",
        "converged",
        "worst excess of those, in `tol`",
        "false claims",
        "within 0.3%",
        "finite intervals that hold",
        "median solves",
        "seconds: median, worst",
    )
    for family in sorted({run["family"] for run in runs}):
        print_row(summary(family, [run for run in runs if run["family"] == family]))
    print_row(summary("all", runs))
    lowest = min(run["excess"] for run in runs)
    print(f"\nThe lowest excess is {lowest:.1e}. It is negative only if cvxpy was less accurate.")


if __name__ == "__main__":
    main()
