"""Measure `ct.solve` on the problems of tests/known_problems.py.

    python benchmarks/solve.py [problems] [verdicts] [memory] [--against FOLDER]

FOLDER is a checkout of another release, whose solves are then compared with ours.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product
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

import known_problems  # isort: skip (solver_runs puts its folder on the path)

SEEDS = range(10)
KINDS: dict[str, Callable[..., known_problems.Known]] = {
    "newsvendor": known_problems.newsvendor,
    "rare penalty": known_problems.rare_penalty,
    "fifty Gaussian inputs": known_problems.gaussians,
    "rod": known_problems.rod,
    "overflow far away": known_problems.overflowing,
    "NaN far away": known_problems.undefined,
    "lognormal tail": known_problems.heavy_tail,
}
SAMPLED = {
    f"{name}, {'Sobol' if sobol else 'random'}": partial(make, sobol)
    for name, make in KINDS.items()
    for sobol in (True, False)
}
FLAKY = "simulator that fails 1 call in 500"
SHARES = partial(known_problems.shares, real=True)
TABLES = {
    "twenty shares, 8,312 days": SHARES,
    "the same, losses × 10⁶": partial(SHARES, scale=1e6),
    "the same, losses × 10⁻⁶": partial(SHARES, scale=1e-6),
    "the same, each share at most 0.1": partial(SHARES, cap=0.1),
    "the same, probabilities down to 10⁻³⁰⁰": partial(SHARES, uneven=True),
    "diabetes, raw features": known_problems.diabetes,
    "stock of twenty products, 30 days": partial(known_problems.kinked_table, 4),
    "twenty shares with a trading fee, 30 days": partial(known_problems.kinked_table, 5),
}
PROBLEMS: dict[str, Any] = SAMPLED | {FLAKY: known_problems.flaky} | TABLES
RUNS = cache_for(*solver_sources(), ROOT / "tests" / "known_problems.py")


@cache
def known(name: str) -> known_problems.Known:
    return PROBLEMS[name]()


@RUNS.cache
def run(name: str, **options: Any) -> dict[str, Any]:
    result = ct.solve(known(name).problem, known(name).beta, **options)
    truth = known(name).truth(result.z)
    return dict(
        excess=known(name).excess(result.z),
        converged=result.converged,
        solves=int(result.history.solves[-1]),
        held=result.interval[0] <= truth <= result.interval[1],
        width=np.ptp(result.interval) / abs(truth),
    )


def default_runs(name: str) -> list[dict[str, Any]]:
    return [run(name, seed=seed) for seed in ([0] if name in TABLES else SEEDS)]


def median_solves() -> dict[str, float]:
    return {name: np.median([r["solves"] for r in default_runs(name)]) for name in PROBLEMS}


def solves_of_release(folder: str) -> dict[str, float]:
    command = [sys.executable, __file__, "--solves-only"]
    environment = os.environ | {"PYTHONPATH": os.path.abspath(folder)}
    return json.loads(subprocess.check_output(command, env=environment))


def problems(against: str | None) -> None:
    """At the defaults. A table is run once."""
    titles = ["problem", "excess: median, worst", "converged", "solves"]
    if against:
        theirs = solves_of_release(against)
        titles.append("ratio to the other release")
    print_header(*titles)
    for name, solves in median_solves().items():
        runs = default_runs(name)
        excess = np.maximum([r["excess"] for r in runs], 0)
        figures = [excess.max()] if name in TABLES else [np.median(excess), excess.max()]
        cells = [name, ", ".join(f"{figure:.4%}" for figure in figures)]
        cells += [f"{sum(r['converged'] for r in runs)} of {len(runs)}", f"{solves:,.0f}"]
        if against:
            cells.append(f"{solves / theirs[name]:.2f}")
        print_row(cells)


def verdicts() -> None:
    """Small budgets, seeds that nothing else uses, and two tolerances."""
    print_header(
        "budget",
        "runs",
        "finite intervals",
        "of which hold",
        "their median width",
        "converged",
        "worst excess of those, in `tol`",
    )
    for budget in 300, 2000, 20_000, 100_000:
        runs = [
            run(name, tol=tol, budget=budget, seed=seed) | {"tol": tol}
            for name, (seed, tol) in product(SAMPLED, enumerate([1e-3, 1e-2] * 4, 1000 + budget))
        ]
        finite = [r for r in runs if np.isfinite(r["width"])]
        claims = [r["excess"] / r["tol"] for r in runs if r["converged"]]
        held = f"{np.mean([r['held'] for r in finite]):.0%}" if finite else ""
        width = f"{np.median([r['width'] for r in finite]):.1%}" if finite else ""
        worst = f"{max(claims):.2g}" if claims else ""
        print_row([f"{budget:,}", len(runs), len(finite), held, width, len(claims), worst])


def memory() -> None:
    """Each in a fresh process."""
    print_header("problem", "solves", "sample", "peak, MB")
    for name, made, options in [
        ("fifty Gaussian inputs", "known_problems.gaussians().problem", "0.99, tol=0"),
        ("10,000 controls", "known_problems.many_controls().problem", "0.9"),
        ("10,000 bounded controls", "known_problems.many_controls(bounded=True).problem", "0.9"),
        ("the depot, with a perfect surrogate", "depot_problem()", "0.99, tol=0"),
    ]:
        code = (
            "import resource, known_problems, cvar_tutorial as ct\n"
            "from cvar_tutorial.course.examples.depot import depot_problem\n"
            f"h = ct.solve({made}, {options}).history\n"
            "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024\n"
            "print(f'{h.solves[-1]:,} | {h.sample_size[-1]:,} | {peak:.0f}')"
        )
        command = [sys.executable, "-Wignore", "-c", code]
        print_row([name, subprocess.check_output(command, cwd=ROOT / "tests", text=True).strip()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--solves-only", action="store_true", help="print the solves as JSON")
    arguments = parser.parse_args()
    parts = dict(problems=partial(problems, arguments.against), verdicts=verdicts, memory=memory)
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    measure_processor_time()
    if arguments.solves_only:
        print(json.dumps(median_solves()))
        return
    for name in arguments.parts or parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
