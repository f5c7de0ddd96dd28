"""Chapter 08: the two algorithms on the plate with a small budget, from stored runs or live."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ...algorithms.iteration import iterate
from ...algorithms.minimize import METHODS
from ...algorithms.sampling import Setup
from ...checks import Array
from ...heat.reference import interpolant_for
from ...plotting import COLOURS, NAMES, panels
from ...problems.base import Problem
from ...problems.budget import Budget, Stop
from ...study.curves import draw_medians, name_curves
from ...study.plan import ALGORITHMS, KAPPAS, Case
from ...study.runner import heat_problem
from ...study.summary import Summary, quadrature_optimum
from ..results.explorer_runs import Curves, stored
from ..results.variances import LEVELS, WIDTHS, tabulated
from ..widgets.explorer import KAPPA, Control, explorer, preview, report

LIVE_BUDGET = 10_000
BETA = Control("β", LEVELS[:-3], 0.99)
EPS = Control("ε", WIDTHS[::2], 1e-4)
#: Runs for κ₂ differ much from seed to seed, so it gets these besides seed 0. Runs for κ₁ do not.
FURTHER_SEEDS = range(1, 7)
LAST_LIVE_SEED = 999_999  #: a live race takes a random seed, short enough to show in its title
FIRST_SIZE, MAX_GROWTH = 10, 2.0  #: the defaults of `minimize_cvar`
COLUMNS = ("solves", "sample_size", "variance", "error")
VIEWS = [("iteration", "variance"), ("iteration", "sample_size"), ("solves", "error")]
PAUSE = 0.4  #: seconds of solving between two pictures of a live race

Row = tuple[float, ...]  #: the COLUMNS of one iteration


def _optimum(case: Case) -> Array:
    if case.beta in LEVELS and case.eps in WIDTHS:
        return tabulated(case.kappa, "optimum", case.eps)["z"][LEVELS.index(case.beta)]
    return quadrature_optimum(case)


def _steps(problem: Problem, case: Case) -> Iterator[Row]:
    """The run that `minimize_cvar` makes by default, one iteration at a time."""
    best = _optimum(case)
    rng = np.random.default_rng(case.seed)
    budget = Budget(case.budget)
    sampler = METHODS[case.method](Setup(problem, case.beta, case.eps, rng, budget))
    steps = iterate(sampler, problem.z0, case.step, case.theta, FIRST_SIZE, MAX_GROWTH)
    try:
        for z, estimate in steps:
            error = problem.norm(z - best) / problem.norm(best)
            yield budget.solves, len(estimate.slopes), estimate.variance, error
    except Stop as stop:
        if stop.status != "budget":
            raise


def _curves(rows: list[Row]) -> Curves:
    return dict(zip(COLUMNS, np.array(rows, dtype=float).T, strict=True))


def _run_on_interpolant(case: Case) -> Curves:
    return _curves(list(_steps(interpolant_for(heat_problem(case.kappa)), case)))


@stored(BETA.values, EPS.values, KAPPAS, ALGORITHMS, budget=LIVE_BUDGET)
def race_runs(beta: float, eps: float, kappa: str, method: str, budget: int) -> Curves:
    return _run_on_interpolant(Case(kappa, beta, method, 0, budget, eps=eps))


@stored(BETA.values, EPS.values, ALGORITHMS, FURTHER_SEEDS, budget=LIVE_BUDGET)
def further_race_runs(beta: float, eps: float, method: str, seed: int, budget: int) -> Curves:
    return _run_on_interpolant(Case("kappa2", beta, method, seed, budget, eps=eps))


def runs_of(beta: float, eps: float, kappa: str) -> dict[str, Summary]:
    """All the stored runs of each algorithm at one setting."""
    entries = {}
    for method in ALGORITHMS:
        curves = [race_runs(beta, eps, kappa, method)]
        if kappa == "kappa2":
            curves += [further_race_runs(beta, eps, method, seed) for seed in FURTHER_SEEDS]
        case = Case(kappa, beta, method, 0, race_runs.budget, stand_in=True, eps=eps)
        entries[method] = Summary([replace(case, seed=i) for i in range(len(curves))], curves)
    return entries


@cache
def _stored_range(kappa: str, name: str) -> tuple[float, float]:
    """The least and the greatest value drawn at any setting, so that the axes hold still."""
    values = []
    for beta in BETA.values:
        for eps in EPS.values:
            values += [_drawn(runs, name) for runs in runs_of(beta, eps, kappa).values()]
    return float(np.concatenate(values).min()), float(np.concatenate(values).max())


def _drawn(runs: Summary, name: str) -> Array:
    """The values that a median curve, and the ends of the single runs, take on the axis `name`."""
    if name == "iteration":
        return np.array([1, runs.iterations()])
    if name in ("solves", "error"):
        solves, (_, error, _) = runs.by_cost("solves")
        ends = [curve[name][-1] for curve in runs.curves]
        return np.append(solves if name == "solves" else error, ends)
    _, (_, median, _) = runs.by_iteration(name)
    return median


def _limits(kappa: str, entries: dict[str, Summary], name: str) -> tuple[float, float]:
    drawn = [_drawn(runs, name) for runs in entries.values()]
    values = np.concatenate([_stored_range(kappa, name), *drawn])
    if name == "iteration":
        return 0, 1.03 * values.max()
    low = values[values > 0].min() / 1.2
    if name == "error":
        low = min(low, 0.01)  # so that the axis has at least three labels
    return low, 1.2 * values.max()


def _figure(beta: float, eps: float, kappa: str, entries: dict[str, Summary], note: str) -> Figure:
    figure, axes = panels(f"{NAMES[kappa]}, β = {beta:g}, ε = {eps:g}: {note}", columns=3)
    axes[0].get_gridspec().update(wspace=0.44)
    errors = " and ".join(f"{100 * runs.final('error'):.2g}%" for runs in entries.values())
    titles = ["1. Variance", "2. Sample size", f"3. Error: {errors}"]
    for ax, (x, y), title in zip(axes, VIEWS, titles, strict=True):
        draw_medians(ax, entries, x, y, band=False)
        ax.lines[0].set(lw=3, ms=7)  # or Algorithm 1 would vanish where the two agree
        ax.set(xlim=_limits(kappa, entries, x), ylim=_limits(kappa, entries, y), title=title)
        name_curves(ax)
    for method, runs in entries.items():  # where each single run ends
        ends = np.array([(curve["solves"][-1], curve["error"][-1]) for curve in runs.curves])
        axes[2].scatter(*ends.T, s=5, color=COLOURS[method])
    return figure


def run_live(beta: float, eps: float, kappa: str) -> Figure:
    """Both algorithms with real solves. Whichever has spent less takes the next step."""
    seed = int(np.random.default_rng().integers(FURTHER_SEEDS.stop, LAST_LIVE_SEED))
    cases = [Case(kappa, beta, method, seed, LIVE_BUDGET, eps=eps) for method in ALGORITHMS]
    running = {case: _steps(heat_problem(kappa), case) for case in cases}
    rows = {case: [next(running[case])] for case in cases}

    def spent(case: Case) -> float:
        return rows[case][-1][COLUMNS.index("solves")]

    def picture(note: str) -> Figure:
        entries = {case.method: Summary([case], [_curves(rows[case])]) for case in cases}
        return _figure(beta, eps, kappa, entries, note)

    next_picture = 0.0
    while running:
        if time.monotonic() >= next_picture:
            report(", ".join(f"{NAMES[c.method]}: {spent(c):,} solves" for c in cases) + "…")
            preview(picture("live, with real solves"))
            next_picture = time.monotonic() + PAUSE
        behind = min(running, key=spent)
        row = next(running[behind], None)
        if row is None:
            del running[behind]
        else:
            rows[behind].append(row)
    return picture(f"one live run each, seed {seed}, {LIVE_BUDGET:,} real solves")


@explorer(beta=BETA, eps=EPS, kappa=KAPPA)
def live_race(beta: float, eps: float, kappa: str) -> Figure:
    """Both algorithms on the plate with the same budget: variance and sample size by iteration,
    and error by solves. At a high level Algorithm 2 has less variance, and ends with less error."""
    entries = runs_of(beta, eps, kappa)
    seeds = len(entries["plain"].curves)
    origin = race_runs.origin(beta, eps)
    runs = f"one {origin} run" if seeds == 1 else f"medians of {seeds} {origin} runs"
    note = f"{runs}, budget {race_runs.budget:,}, on the interpolant"
    return _figure(beta, eps, kappa, entries, note)


live_race = replace(live_race, live=run_live)
