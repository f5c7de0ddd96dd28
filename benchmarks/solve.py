"""Measure `ct.solve` on the problems of tests/known_problems.py.

python benchmarks/solve.py [problems] [verdicts] [memory]
"""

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

SEEDS = range(5)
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
        solves=result.solves,
        covered=truth - known(name).least <= result.gap,
        held=result.interval[0] <= truth <= result.interval[1],
        width=np.ptp(result.interval) / abs(truth),
    )


def problems() -> None:
    """At the defaults. A table is run once."""
    print_header("problem", "excess: median, worst", "converged", "gaps that hold", "solves")
    for name in PROBLEMS:
        runs = [run(name, seed=seed) for seed in ([0] if name in TABLES else SEEDS)]
        excess = np.maximum([r["excess"] for r in runs], 0)
        figures = [excess.max()] if name in TABLES else [np.median(excess), excess.max()]
        cells = [name, ", ".join(f"{figure:.4%}" for figure in figures)]
        cells += [f"{sum(r[key] for r in runs)} of {len(runs)}" for key in ("converged", "covered")]
        print_row([*cells, f"{np.median([r['solves'] for r in runs]):,.0f}"])


def verdicts() -> None:
    """Small budgets, seeds that nothing else uses, and two tolerances."""
    print_header(
        "budget",
        "runs",
        "finite intervals",
        "of which hold",
        "their median width",
        "gaps that hold",
        "converged",
        "worst excess of those, in `tol`",
    )
    for budget in 300, 2000, 20_000, 100_000:
        runs = [
            run(name, tol=tol, budget=budget, seed=seed) | {"tol": tol}
            for name, (seed, tol) in product(SAMPLED, enumerate([1e-3, 1e-2] * 2, 1000 + budget))
        ]
        finite = [r for r in runs if np.isfinite(r["width"])]
        claims = [r["excess"] / r["tol"] for r in runs if r["converged"]]
        held = f"{np.mean([r['held'] for r in finite]):.0%}" if finite else ""
        width = f"{np.median([r['width'] for r in finite]):.1%}" if finite else ""
        worst = f"{max(claims):.2g}" if claims else ""
        covered = f"{np.mean([r['covered'] for r in runs]):.0%}"
        print_row([f"{budget:,}", len(runs), len(finite), held, width, covered, len(claims), worst])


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


PARTS = dict(problems=problems, verdicts=verdicts, memory=memory)

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    measure_processor_time()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print()
