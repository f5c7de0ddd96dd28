"""Chapter 08: one run of each algorithm on the plate, stored or live."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...algorithms.iteration import iterate
from ...algorithms.minimize import METHODS
from ...algorithms.sampling import Setup
from ...heat.reference import interpolant_for
from ...plotting import COLOURS, NAMES, log_axes, panels
from ...problems.base import Problem
from ...problems.budget import Budget, Stop
from ...study.plan import ALGORITHMS, KAPPAS, Case
from ...study.runner import heat_problem
from ...study.summary import quadrature_optimum
from ..results.explorer_runs import Curves, stored
from ..results.variances import LEVELS, WIDTHS, tabulated
from ..widgets.explorer import KAPPA, Control, explorer, preview, report

LIVE_BUDGET = 10_000
BETA = Control("β", LEVELS[:-3], 0.99)
EPS = Control("ε", WIDTHS[::2], 1e-4)
COLUMNS = ("solves", "sample_size", "variance", "error")
LABELS = {
    "iteration": "iterations done",
    "solves": "solves",
    "sample_size": "sample size M",
    "variance": "variance of one sample's term",
    "error": "relative error in z",
}
VIEWS = [*(("iteration", y) for y in COLUMNS[1:]), ("solves", "error")]
PAUSE = 0.4  #: seconds of solving between two pictures of a live race


def _steps(problem: Problem, case: Case) -> Iterator[tuple[float, ...]]:
    """The run that `minimize_cvar` makes by default, as one row of COLUMNS at a time."""
    if case.beta in LEVELS and case.eps in WIDTHS:
        best = tabulated(case.kappa, "optimum", case.eps)["z"][LEVELS.index(case.beta)]
    else:
        best = quadrature_optimum(case)
    rng, budget = np.random.default_rng(case.seed), Budget(case.budget)
    sampler = METHODS[case.method](Setup(problem, case.beta, case.eps, rng, budget))
    try:
        for z, estimate in iterate(sampler, problem.z0, case.step, case.theta, 10, 2.0):
            error = problem.norm(z - best) / problem.norm(best)
            yield budget.solves, len(estimate.slopes), estimate.variance, error
    except Stop as stop:
        if stop.status != "budget":
            raise


def _curves(rows: list[tuple[float, ...]]) -> Curves:
    return dict(zip(COLUMNS, np.array(rows, dtype=float).T, strict=True))


def _cases(beta: float, eps: float, kappa: str) -> list[Case]:
    return [Case(kappa, beta, method, 0, LIVE_BUDGET, eps=eps) for method in ALGORITHMS]


@cache
def _extent(kappa: str) -> Curves:
    """The least and the greatest of each column in the stored runs, so that the axes hold still."""
    runs = [_numbered(run) for settings, run in race_runs.table.items() if kappa in settings]
    columns = {name: np.concatenate([run[name] for run in runs]) for name in LABELS}
    return {name: np.array([c.min(), c.max()]) for name, c in columns.items()}


def _numbered(run: Curves) -> Curves:
    return run | {"iteration": np.arange(1.0, len(run["error"]) + 1)}


def _figure(cases: list[Case], curves: list[Curves], source: str) -> Figure:
    case, runs = cases[0], [_numbered(run) for run in curves]
    title = f"{NAMES[case.kappa]}, β = {case.beta:g}, ε = {case.eps:g}: {source}"
    figure, axes = panels(title, rows=2)

    def limits(name: str) -> tuple[float, float]:
        values = np.concatenate([run[name] for run in [_extent(case.kappa), *runs]])
        if name == "iteration":
            return 0, 1.03 * values.max()
        return values[values > 0].min() / 1.4, 1.4 * values.max()

    for ax, (x, y) in zip(axes, VIEWS, strict=True):
        for method, run in zip(ALGORITHMS, runs, strict=True):
            style = dict(color=COLOURS[method], label=NAMES[method], marker="o", markevery=[-1])
            width = 3.0 if method == "plain" else 1.8  # or it would vanish where the two agree
            ax.plot(run[x], run[y], lw=width, ms=2.5 * width, **style)
        log_axes(ax, "y" if x == "iteration" else "xy")
        ax.set(xlabel=LABELS[x], ylabel=LABELS[y], xlim=limits(x), ylim=limits(y))
        _name_curves(ax)
    axes[3].set_title("last errors " + " and ".join(f"{run['error'][-1]:.1e}" for run in runs))
    return figure


def _name_curves(ax: Axes) -> None:
    """Write each curve's name in a free place: near its end, and far from the other curve."""
    half, paths = np.array([44, 10]), []  # of a name, in pixels
    for line in ax.lines:
        pixels = ax.transData.transform(line.get_xydata())
        along = np.linspace(len(pixels) - 1, 0, 150)
        paths.append(np.array([np.interp(along, range(len(pixels)), p) for p in pixels.T]).T)
    offsets = 1.25 * half * [(1, 0), (0, 1), (0, -1), (-1, 0), (1, 1), (-1, -1), (-1, 1), (1, -1)]
    taken, (low, high) = np.vstack(paths), ax.bbox.get_points()
    for line, own, other in zip(ax.lines, paths, paths[::-1], strict=True):
        places = (own[::5, None] + offsets).reshape(-1, 2)
        covered = (abs(places[:, None] - taken) < half).all(axis=2).sum(axis=1)
        outside = ((places - half < low) | (places + half > high)).any(axis=1)
        apart = (abs(places[:, None] - other) - half).max(axis=2).min(axis=1)
        early = np.linspace(0, 20, len(places))
        best = places[np.argmin(1000 * outside + 50 * covered + early - np.minimum(apart, 25))]
        x, y = ax.transAxes.inverted().transform(best)
        style: dict[str, Any] = dict(color=line.get_color(), size=9, ha="center", va="center")
        ax.text(x, y, str(line.get_label()), transform=ax.transAxes, **style)
        taken = np.vstack([taken, best + half * [(-1, -1), (-1, 1), (1, -1), (1, 1), (0, 0)]])


@stored(BETA.values, EPS.values, KAPPAS, ALGORITHMS, budget=LIVE_BUDGET)
def race_runs(beta: float, eps: float, kappa: str, method: str, budget: int) -> Curves:
    case = Case(kappa, beta, method, 0, budget, eps=eps)
    return _curves(list(_steps(interpolant_for(heat_problem(kappa)), case)))


def run_live(beta: float, eps: float, kappa: str) -> Figure:
    """Both algorithms with real solves. Whichever has spent less takes the next step."""
    cases = _cases(beta, eps, kappa)
    runs = {case: _steps(heat_problem(kappa), case) for case in cases}
    rows = {case: [next(runs[case])] for case in cases}

    def picture(source: str) -> Figure:
        return _figure(cases, [_curves(rows[case]) for case in cases], source)

    due = 0.0
    while runs:
        if time.monotonic() >= due:
            report(", ".join(f"{NAMES[c.method]}: {rows[c][-1][0]:,} solves" for c in cases) + "…")
            preview(picture("live, with real solves"))
            due = time.monotonic() + PAUSE
        behind = min(runs, key=lambda case: rows[case][-1][0])
        if row := next(runs[behind], None):
            rows[behind].append(row)
        else:
            del runs[behind]
    return picture(f"run live, {LIVE_BUDGET:,} real solves each")


@explorer(beta=BETA, eps=EPS, kappa=KAPPA)
def live_race(beta: float, eps: float, kappa: str) -> Figure:
    """One run of each algorithm on the plate: sample size, variance and error by iteration, and
    error by solves. At a high level Algorithm 2 has far less variance, and ends lower."""
    curves = [race_runs(beta, eps, kappa, method) for method in ALGORITHMS]
    source = f"{race_runs.origin(beta, eps)} runs, {race_runs.budget:,} stand-in solves each"
    return _figure(_cases(beta, eps, kappa), curves, source)


live_race = replace(live_race, live=run_live)
