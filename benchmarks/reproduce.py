"""Regenerate the summaries in cvar_tutorial/course/results/data/.

    python benchmarks/reproduce.py [NAME ...] [--jobs N]

Runs are kept under studies/, so a stopped command resumes. Seconds are processor time with one
job, which is how the published ones are made, and wall time with more.
"""

import argparse
import time
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.checks import Array
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.course.results.variances import write_table
from cvar_tutorial.course.saa import fixed_sample
from cvar_tutorial.heat.reference import interpolant_for
from cvar_tutorial.risk import Tail
from cvar_tutorial.study.plan import ALGORITHMS, BETAS, KAPPAS, Case, plan
from cvar_tutorial.study.runner import heat_problem, run_case, run_cases
from cvar_tutorial.study.store import Study, write_archive
from cvar_tutorial.study.summary import COLUMNS, Summary, quadrature_optimum

FOLDER = Path(__file__).parent.parent / "studies"
SEEDS = range(10)
SAA_LEVELS = (0.95, 0.99)


def race(kappa: str, budget: int, recycle_ours: bool) -> list[Case]:
    entries = [("plain", False), ("importance", False), ("importance", True), ("learned", False)]
    entries += [("gradient-weighted", recycle_ours), ("control-variate", recycle_ours)]
    entries += [("sobol", False)]
    limits = {"control-variate": 5 * 10**6} if kappa == "kappa2" else {}
    return [
        Case(kappa, 0.95, m, seed, budget, recycle=r, max_evaluations=limits.get(m))
        for seed in SEEDS
        for m, r in entries
    ]


STUDIES = {
    "paper": plan(KAPPAS, BETAS, ALGORITHMS, 20, 10**6, stand_in=True),
    "constant": [Case("kappa1", 0.99, "constant", seed, 10**4, True) for seed in range(20)],
    "baselines": [
        Case(kappa, beta, method, seed, 10**6, stand_in=True)
        for kappa, beta, method, seed in product(KAPPAS, SAA_LEVELS, ("fixed", "sobol"), SEEDS)
    ],
    "timing": plan(KAPPAS, BETAS, ALGORITHMS, 5, 10**5),
    "twenty_seeds": plan("kappa2", 0.95, ALGORITHMS, 20, 30_000),
    "savings": [
        Case("kappa2", beta, method, seed, budget, stand_in=True)
        for seed in SEEDS
        for beta, method, budget in [
            (0.5, "gradient-weighted", 50_000),
            (0.95, "gradient-weighted", 150_000),
            (0.95, "learned", 10**6),
        ]
    ],
    "control_variate": [
        Case("kappa2", beta, "control-variate", seed, 20_000, max_evaluations=evaluations)
        for beta, evaluations, seeds in [(0.95, 2 * 10**7, 10), (0.99, 5 * 10**7, 5)]
        for seed in range(seeds)
    ],
    "full_scale": plan("kappa2", (0.95, 0.99), "importance", 1, 10**6),
    "race": race("kappa2", 10_000, recycle_ours=False),
    "patchwork": race("patchwork", 5000, recycle_ours=True),
}


def sobol_optimum(problem: ct.HeatProblem, beta: float, eps: float, seed: int) -> Array:
    """The minimiser on 32,768 Sobol points, by real solves: no sampler, no reduced model."""
    model = problem.model
    xi = qmc.Sobol(model.dimension, seed=seed).random_base2(15)
    tail = (1 - beta) * len(xi)
    start = ct.minimize_cvar(problem, beta, method="plain", step=0.5).z
    kept = np.argsort(-problem.losses(start, xi))[: int(3 * tail)]
    forms = np.array([model.quadratic_form(sample) for sample in xi[kept]])

    def objective(z: Array) -> tuple[float, Array]:
        images = forms @ np.r_[1, z]
        losses = images @ np.r_[1, z] / 2
        risk = Tail(losses, np.ones(len(kept)), tail, eps)
        gradient = risk.shares @ images[:, 1:] + model.nu * model.edge_mass @ z
        return risk.value + model.penalty(z), gradient

    found = minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-9})
    on_all_points = ct.smoothed_cvar(problem.losses(found.x, xi), beta, eps)
    if not np.isclose(on_all_points, found.fun, rtol=1e-7):
        raise RuntimeError("a discarded point entered the tail; keep more of them")
    return found.x


def write_patchwork_optimum(path: Path) -> None:
    """From two scramblings, whose difference shows the accuracy."""
    problem = heat_problem("patchwork")
    a, b = (sobol_optimum(problem, 0.95, 1e-4, seed) for seed in (0, 1))
    print(f"The two Sobol optima differ by {problem.norm(a - b) / problem.norm(a):.1e}.")
    write_archive(path, z=[a, b])


def optimum(case: Case) -> Array:
    if case.kappa != "patchwork":
        return quadrature_optimum(case)
    with np.load(RESULTS / "patchwork_optimum.npz") as archive:
        return archive["z"].mean(axis=0)


def problem_of(case: Case) -> ct.HeatProblem:
    return interpolant_for(heat_problem(case.kappa)) if case.stand_in else heat_problem(case.kappa)


def baseline(case: Case) -> Summary:
    """SAA: one point for each sample of 32, 128, 512, ... draws, up to a seventh of the budget.

    L-BFGS is stopped with hindsight: it is charged only until its error stays within 20% of its
    final error. `write_saa_costs` measures what it spends without that advantage.
    """
    problem = problem_of(case)
    best = optimum(case)
    rows = []
    size = 32
    while 7 * size <= case.budget:
        path = fixed_sample(problem, case.beta, size, sobol=case.method == "sobol", seed=case.seed)
        errors = problem.norm(path.z - best) / problem.norm(best)
        still_far = np.flatnonzero(np.abs(errors / errors[-1] - 1) > 0.2)
        k = still_far[-1] + 1 if len(still_far) else 0
        rows.append((size, path.solves[k], path.seconds[k], errors[-1]))
        size *= 4
    measured = zip(("sample_size", "solves", "seconds", "error"), np.array(rows).T, strict=True)
    return Summary([case], [dict.fromkeys(COLUMNS, np.zeros(len(rows))) | dict(measured)])


def write_saa_costs(path: Path) -> None:
    """What SAA on Sobol points really spends when L-BFGS runs until its own rule stops it.

    The sample is the smallest of "baselines" whose median error is below Algorithm 2's final one.
    """
    rows = []
    for kappa, beta in product(KAPPAS, SAA_LEVELS):
        target = shipped("paper").where(kappa=kappa, beta=beta, method="importance").final("error")
        runs = shipped("baselines").where(kappa=kappa, beta=beta, method="sobol")
        _, (_, errors, _) = runs.by_iteration("error")
        size = int(runs.curves[0]["sample_size"][np.argmax(errors <= target)])
        problem = problem_of(runs.cases[0])
        paths = [fixed_sample(problem, beta, size, sobol=True, seed=seed) for seed in SEEDS]
        rows.append(dict(kappa=kappa, beta=beta, size=size, solves=[p.total_solves for p in paths]))
    write_archive(path, **{name: [row[name] for row in rows] for name in rows[0]})


def write_rom_optimum(path: Path) -> None:
    """ct.solve at its defaults on the problem of "race": with screening only, then on the ROM."""
    case = STUDIES["race"][0]
    problem, best = problem_of(case), optimum(case)
    results = [
        [ct.solve(problem, case.beta, reduced=reduced, seed=seed) for seed in SEEDS]
        for reduced in (False, True)
    ]
    solves = [[result.solves for result in row] for row in results]
    errors = [[problem.norm(result.z - best) for result in row] for row in results]
    write_archive(path, solves=solves, errors=errors / problem.norm(best))


def summary_of(case: Case) -> Summary:
    """Besides the five methods: "fixed", "sobol", and "constant", Algorithm 1 with M kept at 10."""
    if case.method in ("fixed", "sobol"):
        return baseline(case)
    if case.method != "constant":
        return Summary.of(Study([case], [run_case(case)[1]]), optimum)
    options = dict(method="plain", max_growth=1, step=case.step, budget=case.budget, seed=case.seed)
    run = ct.minimize_cvar(problem_of(case), case.beta, **options)
    return Summary.of(Study([case], [run]), optimum)


def write_study(name: str, jobs: int) -> None:
    parts = [summary_of(case) for case in STUDIES[name] if case.method not in METHODS]
    cases = [case for case in STUDIES[name] if case.method in METHODS]
    if cases:
        parts.insert(0, Summary.of(run_cases(FOLDER / name, cases, jobs), optimum))
    summary = sum(parts[1:], parts[0])
    summary.save(RESULTS / f"{name}.npz")
    print(name, summary.table(), sep="\n", flush=True)


TABLES = {
    "variances": write_table,
    "patchwork_optimum": write_patchwork_optimum,
    "saa_costs": write_saa_costs,
    "rom_optimum": write_rom_optimum,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*TABLES, *STUDIES]
    known.sort(key=lambda name: name == "saa_costs")  # last, because it reads two of the studies
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"unknown studies {sorted(unknown)}; choose from {', '.join(known)}")
    time.perf_counter = time.process_time  # so that other work on the machine is not counted
    for name in arguments.names or known:
        if name in TABLES:
            TABLES[name](RESULTS / f"{name}.npz")
        else:
            write_study(name, arguments.jobs)
