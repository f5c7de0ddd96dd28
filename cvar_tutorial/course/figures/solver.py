"""Chapters 11 and 12: what `solve` reports, and the ideas that it is made of."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from ...checks import Array
from ...plotting import (
    COLOURS,
    GREY,
    INK,
    NAMES,
    PALE,
    described,
    label_curve,
    log_axes,
    panels,
)
from ...risk import value_at_risk
from ...solver import solve
from ...solver.result import Result
from ..examples.newsvendor import (
    DEMAND,
    SHORTAGE,
    SURPLUS,
    newsvendor_cvar,
    newsvendor_optimum,
    newsvendor_problem,
    order_loss,
)
from ..examples.sensor import TRUE_LINE, sensor_cvar, sensor_problem
from ..results.explorer_runs import Curves, stored
from ..results.loading import shipped
from ..widgets.explorer import Control, explorer
from .descent import history_of, quietly

BUDGET = Control("budget", (300, 1000, 3000, 10_000, 30_000, 100_000), 100_000)
POINTS = Control("points", ("random", "Sobol"), "random")
STEP = Control("step α", (1e-7, 3e-7, 1e-6, 3e-6, 1e-5, 2e-5, 5e-5), 3e-6)
SIZE = Control("sample size N", tuple(2**k for k in range(6, 14)), 256)
START = Control("chosen at z", tuple(range(4000, 7001, 250)), 4500)
KEPT = Control("share kept", (0.05, 0.075, 0.1, 0.15, 0.2, 0.3), 0.1)
ORDERS = np.linspace(4000, 8000, 161)
OURS = COLOURS["solve"]


@stored(BUDGET.values, POINTS.values, budget=50)
def verdict_runs(solves: int, points: str, budget: int) -> Curves:
    """Here a row is a whole run, and `budget` is the number of seeds."""
    problem = newsvendor_problem(points == "Sobol")
    rows = []
    least = newsvendor_cvar(newsvendor_optimum(0.95), 0.95)
    for seed in range(budget):
        result = quietly(solve, problem, 0.95, budget=solves, seed=seed)
        true = newsvendor_cvar(result.z[0], 0.95)
        errors = 100 * (np.array([result.objective, *result.interval]) / true - 1)
        rows.append((*errors, 100 * result.gap / least, 100 * (true / least - 1), result.converged))
    names = "objective", "low", "high", "gap", "excess", "converged"
    return dict(zip(names, np.array(rows).T, strict=True))


@explorer(budget=BUDGET, points=POINTS)
def verdicts(budget: int, points: str) -> Figure:
    """Fifty runs on the newsvendor. Nearly every interval contains the true CVaR, and the estimated
    gap is mostly above the true one."""
    runs = verdict_runs(budget, points)
    origin = verdict_runs.origin(budget, points)
    figure, (left, right) = panels(
        f"The newsvendor, β = 0.95, budget {budget:,}, {points} points: 50 {origin} runs"
    )
    held = (runs["low"] <= 0) & (runs["high"] >= 0)
    seeds = np.arange(len(held))
    colours = np.where(held, OURS, INK)
    ends = np.clip([runs["low"], runs["high"]], -100, 100)
    left.vlines(seeds, *ends, colors=colours, linewidths=np.where(held, 1, 3))
    left.scatter(seeds, runs["objective"], 8, colours, zorder=3)
    left.axhline(0, color=GREY, lw=1)
    left.set(ylim=(-30, 50), xlabel="seed", ylabel="error of the reported CVaR, %")
    left.set_title(f"{held.sum()} of {len(held)} intervals contain the true value")
    if not held.all():
        label_curve(left, "black: those that do not", (0, -28), INK, "above right")

    done = runs["converged"] > 0
    limits = (1e-6, 1e3)
    gap, excess = (np.clip(runs[name], 2e-6, 500) for name in ("gap", "excess"))
    right.plot(limits, limits, color=GREY, lw=1)
    right.scatter(gap, excess, 22, np.where(done, OURS, "white"), edgecolors=OURS)
    right.axvline(0.1, color=GREY, lw=1, ls="--")
    log_axes(right)
    right.set(xlim=(1e-3, 1e3), ylim=limits, xlabel="estimated gap, %", ylabel="true gap, %")
    ending = f"{done.sum()} runs converged (filled)" if done.any() else "every run used its budget"
    right.set_title(f"the gaps: {ending}")
    label_curve(right, "estimate too small", (30, 60), GREY, "above left")
    label_curve(right, "estimate too large", (30, 1e-4), GREY, "below")
    label_curve(right, "tol", (0.1, 300), GREY, "left")
    return figure


@stored(STEP.values, range(3), budget=100_000)
def sensor_runs(step: float, seed: int, budget: int) -> Curves:
    options = dict(method="plain", step=step, budget=budget, seed=seed)
    history = history_of(sensor_problem(), 0.9, **options)
    return dict(z=history.z, solves=history.solves)


@cache
def _sensor_solution() -> Result:
    return quietly(solve, sensor_problem(), 0.9, budget=100_000)


@explorer(step=STEP)
def false_convergence(step: float) -> Figure:
    """Calibrating a sensor with a fixed step. Every stable step size stops at the same
    wrong line, with over twice the least CVaR, while ct.solve finds the right one."""
    title = f"The sensor, β = 0.9, step α = {step:g}: {sensor_runs.origin(step)} runs"
    figure, (left, right) = panels(title)
    least = sensor_cvar(TRUE_LINE, 0.9)
    ends = np.array([90.0, 310.0])
    left.plot(*sensor_problem().sample(np.random.default_rng(0), 300).T, ".", color=PALE)
    ours = _sensor_solution().history
    runs = [(sensor_runs(step, seed), COLOURS["plain"]) for seed in range(3)]
    for run, colour in [*runs, (dict(z=ours.z, solves=ours.solves), OURS)]:
        z = np.clip(run["z"], -1e3, 1e3)
        left.plot(ends, z[-1, 0] + z[-1, 1] * ends, color=colour, lw=1.4)
        right.plot(run["solves"], sensor_cvar(z, 0.9) / least, color=colour, lw=1.4)
    left.set(xlim=ends, ylim=(70, 250), xlabel="reading", ylabel="temperature")
    left.set_title("the lines at the end")
    label_curve(left, "ct.solve", (110, 125), OURS, "above")
    label_curve(left, "Algorithm 1, three seeds", (130, 90), COLOURS["plain"])
    log_axes(right)
    right.set(xlim=(10, 1e5), ylim=(0.7, 500), xlabel="solves", ylabel="CVaR / the least CVaR")
    last = sensor_cvar(np.clip(runs[0][0]["z"][-1], -1e3, 1e3), 0.9) / least
    right.set_title(f"seed 0 ends at {last:.1f} times the least" if last < 500 else "it diverges")
    label_curve(right, "ct.solve", (10_000, 1), OURS, "above")
    return figure


@cache
def _demands(points: str, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    size = SIZE.values[-1]
    unit = qmc.Sobol(1, seed=rng).random(size)[:, 0] if points == "Sobol" else rng.random(size)
    return DEMAND.ppf(unit)


def _objective(demands: Array, size: int) -> Array:
    """At each of ORDERS, the CVaR of a sample of `size` whose other losses are taken to be low."""
    tail = 0.05 * size
    worst = -np.sort(-order_loss(ORDERS[:, None], demands), axis=1)
    return worst @ np.clip(tail - np.arange(len(demands)), 0, 1) / tail


@cache
def _truth() -> Array:
    return np.interp(ORDERS, ORDERS[::2], [newsvendor_cvar(z, 0.95) for z in ORDERS[::2]])


@cache
def _mean_excess(points: str) -> Array:
    """The gap in %, over 60 samples of each size. The best order is a mean of two quantiles."""
    demands = np.array([_demands(points, seed) for seed in range(60)])
    total = SURPLUS + SHORTAGE
    levels = [0.05 * SHORTAGE / total, 1 - 0.05 * SURPLUS / total]
    orders = []
    for size in SIZE.values:
        low, high = np.quantile(demands[:, :size], levels, axis=1, method="inverted_cdf")
        orders.append((SURPLUS * low + SHORTAGE * high) / total)
    best = newsvendor_optimum(0.95)
    least = newsvendor_cvar(best, 0.95)
    near = best + np.linspace(-1500, 1500, 31)
    true = CubicSpline(near, [newsvendor_cvar(z, 0.95) for z in near])
    return 100 * (true(orders).mean(axis=1) / least - 1)


@explorer(size=SIZE, points=POINTS)
def sample_objectives(size: int, points: str) -> Figure:
    """The objectives of six samples beside the true one, and the optimality gap of a sample's best
    order. It falls like 1/N for random points, and much faster for Sobol points."""
    figure, (left, right) = panels(f"The newsvendor, β = 0.95: samples of {size:,} {points} points")
    colour = COLOURS["sobol" if points == "Sobol" else "fixed"]
    left.plot(ORDERS, _truth(), color=INK, lw=2.5, label="the true CVaR")
    for seed in range(6):
        values = _objective(_demands(points, seed)[:size], size)
        left.plot(ORDERS, values, color=colour, lw=1, label=None if seed else "CVaR of a sample")
        left.plot(ORDERS[values.argmin()], values.min(), "o", color=colour)
    left.set(xlim=(4800, 6800), ylim=(10_000, 21_000), xlabel="order z", ylabel="CVaR")
    left.set_xticks(range(5000, 6501, 500))
    left.set_title("six samples and their minima")
    left.legend(loc="upper center")
    for kind, key in ("random", "fixed"), ("Sobol", "sobol"):
        right.plot(SIZE.values, _mean_excess(kind), color=COLOURS[key])
        at = SIZE.values[4], _mean_excess(kind)[4]
        label_curve(right, kind, at, COLOURS[key], "above right")
    if size in SIZE.values:
        right.plot(size, _mean_excess(points)[SIZE.values.index(size)], "o", color=colour, ms=9)
    log_axes(right)
    right.set(xlabel="sample size N", ylabel="optimality gap, %")
    right.set_title("the gap of a sample's minimiser, mean of 60")
    return figure


@explorer(start=START, kept=KEPT)
def working_set(start: int, kept: float) -> Figure:
    """A working set of the worst draws at one order. Its objective lies below the whole sample's.
    If it holds only one side of the tail, its minimiser is far off and misses the other side."""
    demands = _demands("random", 0)[:1024]
    chosen = np.argsort(-order_loss(start, demands))[: int(np.ceil(kept * len(demands)))]
    whole = _objective(demands, len(demands))
    part = _objective(demands[chosen], len(demands))
    z = ORDERS[part.argmin()]
    losses = order_loss(z, demands)
    inside = np.isin(np.arange(len(demands)), chosen)
    missed = ~inside & (losses >= value_at_risk(losses, 0.95))
    figure, (left, right) = panels(
        f"The newsvendor, β = 0.95, N = 1,024: the worst {kept:.1%} at z = {start:,} are kept"
    )
    left.plot(ORDERS, whole, color=GREY, lw=4, label="the whole sample")
    left.plot(ORDERS, part, color=OURS, label="the working set")
    left.plot(z, part.min(), "o", color=OURS)
    left.axvline(start, color=GREY, lw=1, ls="--")
    left.set(xlim=(3900, 8100), ylim=(0, 32_000), xlabel="order z", ylabel="CVaR")
    left.set_title("the working set's minimum (dot)")
    left.legend(loc="lower left")
    right.plot(demands, losses, ".", color=PALE, ms=4, label="the other draws")
    right.plot(demands[inside], losses[inside], "o", color=OURS, ms=4, label="the working set")
    right.plot(demands[missed], losses[missed], "x", color=INK, ms=5, label="missed")
    right.set(xlim=(0, 9900), ylim=(0, 32_000), xlabel="demand ξ", ylabel="loss")
    right.set_title(f"at that minimum: {missed.sum()} of 52 tail draws are missed")
    right.legend(loc="upper right")
    return figure


@described
def race(beta: float = 0.95) -> Figure:
    """Error against solves for both conductivities. For the same error, ct.solve needs fewer solves
    than SAA on Sobol points, which needs fewer than Algorithm 2."""
    figure, axes = panels(f"The plate, β = {beta:g}: ten seeds, with their median and middle 80%")
    names = {"importance": NAMES["importance"], "sobol": "SAA, Sobol, with hindsight"}
    for ax, kappa in zip(axes, ("kappa1", "kappa2"), strict=True):
        for method, study in ("importance", "paper"), ("sobol", "baselines"):
            runs = shipped(study).where(kappa=kappa, beta=beta, method=method)
            solves, (low, median, high) = runs.by_cost("solves")
            ax.fill_between(solves, low, high, color=COLOURS[method], alpha=0.15, lw=0)
            ax.plot(solves, median, color=COLOURS[method], label=names[method])
        ours = shipped("solve_plate").where(kappa=kappa, beta=beta).curves
        solves = np.concatenate([run["solves"] for run in ours])
        errors = np.concatenate([run["error"] for run in ours])
        ax.plot(solves, errors, "o", color=OURS, ms=4, alpha=0.6, label="ct.solve, each stage")
        log_axes(ax)
        ax.set(xlim=(100, 1.2e6), title=NAMES[kappa], xlabel="solves", ylabel="relative error in z")
    axes[0].set_ylim(top=30)  # room for the legend
    axes[0].legend(loc="upper right")
    return figure


@described
def challenge() -> Figure:
    """A convex objective. The parabola of BFGS predicts almost no gain, but the
    tangent allows much more. Four trial points find that gain, and bound the rest."""
    figure, axes = panels("The challenge, on an example whose learned curvature is far too large")

    def objective(z: Array) -> Array:
        return np.hypot(1, z - 3)

    def tangents(points: Array, z: Array) -> Array:
        values = objective(points)
        return values + (points - 3) / values * (z[:, None] - points)

    z = np.linspace(-1, 7, 801)
    points = np.zeros(1)
    for _ in range(4):
        points = np.append(points, z[tangents(points, z).max(axis=1).argmin()])

    for ax, known in zip(axes, (points[:1], points), strict=True):
        ax.plot(z, objective(z), color=GREY, lw=4, label="the objective")
        ax.plot(z, tangents(known, z), color=PALE, lw=1, zorder=0)
        ax.plot(z, tangents(known, z).max(axis=1), color=OURS, lw=1.3, label="highest tangent")
        ax.plot(0, objective(points[0]), "o", color=INK, label="where BFGS stopped", zorder=3)
        ax.set(xlim=(-1, 7.2), ylim=(0, 6.5), xlabel="control z", ylabel="objective")
    parabola = tangents(points[:1], z)[:, 0] + 2 * z**2
    axes[0].plot(z, parabola, "--", color=INK, lw=1.3, label="the parabola of BFGS")
    axes[0].set_title("before: the tangent allows a large gain")
    axes[0].legend(loc="upper right")
    axes[1].plot(points[1:], objective(points[1:]), "o", color=OURS)
    for number, point in enumerate(points[1:], 1):
        label_curve(axes[1], str(number), (point, float(objective(point))), OURS, "above")
    axes[1].set_title("after four trial points (numbered)")
    return figure
