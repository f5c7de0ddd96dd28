"""Judge `ct.solve(reduced=True)` on the problems of tests/pde_problems.py.

    python benchmarks/generated_pdes.py [FIRST_SEED] [COUNT]

The default is 108 problems, from seeds that are not used in development. Every judgement rests on
full solves by SciPy: of an independent sample for the result, and of the run's own for its bounds.
"""

import argparse
import re
import time
import warnings
from typing import Any

import numpy as np
from solver_runs import ROOT, cache_for, print_header, print_row, solver_sources

import cvar_tutorial as ct
from cvar_tutorial.solver.samples import Source

from pde_problems import FAMILIES, generated  # isort: skip (needs solver_runs)

FALSE_CLAIM = 3  #: tolerances above the least; the independent sample has an error of its own
INDEPENDENT_DRAWS = 2**13, 2**15  #: the least and the most; otherwise twice the run's sample
FEASIBLE = 1e-6  #: the violation of a constraint that counts as round-off
PRINTED = 1.05  #: the ROM's part of the gap is printed with two digits
ROUNDOFF = 1e-9  #: relative to the objective
Run = dict[str, Any]


@cache_for(*solver_sources(), ROOT / "tests" / "pde_problems.py").cache
def run(seed: int) -> Run:
    case = generated(seed)
    problem, stages = case.problem(), []
    options = dict(tol=case.tol, mean_weight=case.mean_weight, seed=seed, callback=stages.append)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = ct.solve(problem, case.beta, reduced=True, **options)
    seconds = time.process_time() - start
    size = int(result.history.sample_size[-1])
    fresh = case.forms(case.independent_draws(np.clip(2 * size, *INDEPENDENT_DRAWS), seed))
    truth, least = case.objective(fresh, result.z), case.least(fresh, result.z)

    source = Source(problem, seed)
    own = fresh
    if not source.table:
        own = case.forms(source.sample(size).inputs(np.arange(min(size, INDEPENDENT_DRAWS[1]))))
    bounds = []  # pairs of a true error and its proved bound
    for stage in stages:
        printed = re.search(r"adds at most (\S+) to the gap \(proved\)", str(stage))
        count = stage.history.sample_size[-1]
        if printed and count <= len(own) and (not source.table or count == len(own)):
            value = case.objective(own[:count], stage.z)
            bounds.append((abs(value - stage.objective), PRINTED * float(printed[1]) / 2))
            if stage.converged:
                bounds.append((value - case.least(own, stage.z), stage.gap))
    return dict(
        family=case.family,
        status=result.status,
        ending=next(
            word
            for word in ("proved", "estimated", "full solves", "")
            if word in str(result).replace("estimated gap", "")
        ),
        solves=result.solves,
        seconds=seconds,
        size=size,
        excess=(truth - least) / abs(least) / case.tol,
        violation=case.violation(result.z),
        bounds=len(bounds),
        broken=sum(error > bound + ROUNDOFF * abs(truth) for error, bound in bounds),
    )


def is_false_claim(run: Run) -> bool:
    is_wrong = not run["excess"] <= FALSE_CLAIM or run["violation"] > FEASIBLE
    return run["status"] == "converged" and is_wrong


def summary(name: str, runs: list[Run]) -> list[object]:
    claims = [run["excess"] for run in runs if run["status"] == "converged"]
    endings = [run["ending"] for run in runs]
    solves = [run["solves"] for run in runs]
    return [
        name,
        f"{len(claims)} of {len(runs)}",
        f"{max(claims, default=0):.2f}",
        sum(map(is_false_claim, runs)),
        ", ".join(str(endings.count(word)) for word in ("proved", "estimated", "full solves")),
        f"{sum(run['broken'] for run in runs)} of {sum(run['bounds'] for run in runs)}",
        f"{np.median(solves):,.0f}, {max(solves):,}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", nargs="?", type=int, default=2400)
    parser.add_argument("count", nargs="?", type=int, default=108)
    arguments = parser.parse_args()
    runs = []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        runs.append(run(seed))
        shown = {key: round(x, 3) if isinstance(x, float) else x for key, x in runs[-1].items()}
        print(seed, *(f"{key}={value}" for key, value in shown.items()), flush=True)
    print()
    titles = ["family", "converged", "worst excess of those, in `tol`", "false claims"]
    titles += ["proved, estimated, basis full", "proved bounds broken", "solves: median, most"]
    print_header(*titles)
    for family in FAMILIES:
        if own := [run for run in runs if run["family"] == family]:
            print_row(summary(family, own))
    print_row(summary("all", runs))


if __name__ == "__main__":
    main()
