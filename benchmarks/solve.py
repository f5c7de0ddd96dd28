"""Measure `ct.solve`, and print the tables of docs/measurements.md.

    python benchmarks/solve.py [problems] [verdicts] [plate] [patchwork] [memory]

`plate` and `patchwork` also write solve_NAME.npz among the stored results. Seconds are CPU seconds.
"""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from reproduce import optimum

import cvar_tutorial as ct
from cvar_tutorial.course.results import tables
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.course.saa import fixed_sample
from cvar_tutorial.study.plan import KAPPAS, Case
from cvar_tutorial.study.runner import heat_problem
from cvar_tutorial.study.summary import COLUMNS, Summary

TESTS = Path(__file__).parent.parent / "tests"
sys.path.insert(0, str(TESTS))
import known_problems  # noqa: E402

SEEDS = range(10)
SAMPLED: dict[str, Callable[..., known_problems.Known]] = {
    "newsvendor": known_problems.newsvendor,
    "rare penalty": known_problems.rare_penalty,
    "fifty Gaussian inputs": known_problems.gaussians,
    "rod": known_problems.rod,
    "overflow far away": known_problems.overflowing,
    "NaN far away": known_problems.undefined,
    "lognormal tail": known_problems.heavy_tail,
}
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


def known_problems() -> None:
    """At the defaults. A table has no seed, so it is run once."""
    cases = [(f"{name}, random", make, SEEDS) for name, make in SAMPLED.items()]
    cases += [(f"{name}, Sobol", partial(make, True), SEEDS) for name, make in SAMPLED.items()]
    cases = sorted(cases) + [("simulator that fails 1 call in 500", known_problems.flaky, SEEDS)]
    cases += [(name, make, range(1)) for name, make in TABLES.items()]
    print("| problem | excess: median, worst | converged | solves |\n|---|---|---|--:|")
    for name, make, seeds in cases:
        known = make()
        results = [ct.solve(known.problem, known.beta, seed=seed) for seed in seeds]
        excess = 100 * np.maximum([known.excess(r.z) for r in results], 0)
        worst = f"{np.median(excess):.4f}%, " * (len(seeds) > 1) + f"{excess.max():.4f}%"
        converged = f"{sum(r.converged for r in results)} of {len(seeds)}"
        solves = np.median([r.history.solves[-1] for r in results])
        print(f"| {name} | {worst} | {converged} | {solves:,.0f} |", flush=True)


def verdicts() -> None:
    """Seeds that nothing else uses, and two tolerances."""
    knowns = [make(sobol) for make in SAMPLED.values() for sobol in (False, True)]
    print("| budget | runs | interval holds | has no upper end | median width | converged ", end="")
    print("| worst excess of those, in `tol` |\n" + "|--:" * 7 + "|")
    for budget in 300, 2000, 20_000, 100_000:
        held, widths, claimed = [], [], []
        for known, (seed, tol) in product(knowns, enumerate([1e-3, 1e-2] * 4, 1000 + budget)):
            result = ct.solve(known.problem, known.beta, tol=tol, budget=budget, seed=seed)
            truth = known.truth(result.z)
            held.append(result.interval[0] <= truth <= result.interval[1])
            widths.append(np.ptp(result.interval) / truth)
            claimed += [(truth / known.least - 1) / tol] * result.converged
        worst = f"{max(claimed):.2g}" if claimed else ""
        shares = f"{np.mean(held):.0%} | {np.isinf(widths).mean():.0%} | {np.median(widths):.1%}"
        print(f"| {budget:,} | {len(held)} | {shares} | {len(claimed)} | {worst} |", flush=True)


def solved(cases: list[Case], name: str) -> Summary:
    """Real solves, stopped after the first stage that passes a quarter of the budget."""
    curves = []
    for case in cases:
        problem, best = heat_problem(case.kappa), optimum(case)
        options = dict(eps=case.eps, tol=0, seed=case.seed)
        enough = partial(lambda limit, result: result.history.solves[-1] > limit, case.budget / 4)
        history = ct.solve(problem, case.beta, callback=enough, **options).history
        columns = {c: getattr(history, c, np.zeros(len(history))) for c in COLUMNS}
        curves.append(columns | {"error": problem.norm(history.z - best) / problem.norm(best)})
    summary = Summary(cases, curves)
    summary.save(RESULTS / f"solve_{name}.npz")
    return summary


def plate() -> None:
    """The rivals' solves are the shipped ones. Their price in seconds is measured here."""
    print("| κ | β | error | our solves | our seconds | Algorithm 2, seconds at least | ", end="")
    print("our share of Sobol's solves: there, worst | of its seconds: there, worst |")
    print("|---" * 8 + "|")
    grid = list(product(KAPPAS, (0.95, 0.99)))
    budgets = dict(zip(grid, (12_000, 12_000, 12_000, 30_000), strict=True))
    runs = solved([Case(*at, "solve", seed, budgets[at]) for at in grid for seed in SEEDS], "plate")
    for kappa, beta in grid:
        problem, at = heat_problem(kappa), dict(kappa=kappa, beta=beta)
        ours, sobol = runs.where(**at), shipped("baselines").where(method="sobol", **at)
        paper = shipped("paper").where(method="importance", **at)
        path = fixed_sample(problem, beta, 1024, sobol=True)
        start, xi = time.perf_counter(), problem.sample(np.random.default_rng(0), 2000)
        problem.evaluate(problem.z0, xi, eager=True)
        least = (time.perf_counter() - start) / (2 * len(xi)) * paper.final("solves")
        error, price = paper.final("error"), path.seconds[-1] / path.solves[-1]
        first = np.median([curve["error"][0] for curve in ours.curves])
        last = 1.01 * max(ours.final("error"), sobol.final("error"))
        errors = [error, *np.geomspace(first, last, 30)]
        theirs = np.array([sobol.cost_to_reach(e, "solves") for e in errors])
        cells = [tables.cost_of(ours, error, cost) for cost in ("solves", "seconds")]
        cells.append(f"{least:.0f}")
        for cost, unit in ("solves", 1), ("seconds", price):
            shares = [ours.cost_to_reach(e, cost) for e in errors] / (theirs * unit)
            cells.append(f"{shares[0]:.2g}, {np.nanmax(shares):.2g}")
        print(f"| {tables.NAMES[kappa]} | {beta} | {error:.1e} | {' | '.join(cells)} |")


def patchwork() -> None:
    ours = solved([Case("patchwork", 0.95, "solve", seed, 16_000) for seed in SEEDS], "patchwork")
    print("| method | its final error | our share of its solves | of its seconds |")
    print("|---" * 4 + "|")
    for case in shipped("patchwork").where(seed=0).cases:
        rival = shipped("patchwork").where(method=case.method, recycle=case.recycle)
        name = tables.NAMES[case.method] + ", recycled" * case.recycle
        shares = " | ".join(tables.share(ours, rival, cost) for cost in ("solves", "seconds"))
        print(f"| {name} | {rival.final('error'):.1e} | {shares} |")


def memory() -> None:
    """Each in a fresh process."""
    print("| problem | solves | sample | peak, MB |\n|---|--:|--:|--:|")
    for name, made, options in [
        ("fifty Gaussian inputs", "known_problems.gaussians().problem", "0.99, tol=0"),
        ("10,000 controls", "known_problems.many_controls().problem", "0.9"),
        ("10,000 bounded controls", "known_problems.many_controls(bounded=True).problem", "0.9"),
        ("the depot, with a perfect surrogate", "examples.depot_problem()", "0.99, tol=0"),
    ]:
        code = (
            "import resource, known_problems, cvar_tutorial as ct\n"
            "from cvar_tutorial.course import examples\n"
            f"h = ct.solve({made}, {options}).history\n"
            "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024\n"
            "print(f'{h.solves[-1]:,} | {h.sample_size[-1]:,} | {peak:.0f}')"
        )
        row = subprocess.check_output([sys.executable, "-Wignore", "-c", code], cwd=TESTS)
        print(f"| {name} | {row.decode().strip()} |", flush=True)


PARTS = dict(
    problems=known_problems, verdicts=verdicts, plate=plate, patchwork=patchwork, memory=memory
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    time.perf_counter = time.process_time  # so that other work on the machine is not counted
    warnings.filterwarnings("ignore", "Not converged")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print()
