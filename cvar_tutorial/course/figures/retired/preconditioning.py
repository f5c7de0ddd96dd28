"""Release 1.2, chapter 04: Algorithm 1 on the resistor network, with two preconditioners."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ....plotting import COLOURS, GREY, log_axes, panels
from ... import numpy_algorithms
from ...results.explorer_runs import Curves, stored
from ...retired import recipe
from ...retired.network import network, network_validation
from ...widgets.explorer import Control, explorer

BETA = 0.95
BUDGET = 6000
SEEDS = range(10)
DIVERGED = 1e3  #: a run ends when its relative excess reaches this
DIVISOR = Control("1 / step", (1, 3, 9, 27, 81), 3)
TITLES = {"typical": "H of the typical network", "tail": "H averaged over the tail"}

_network = cache(network)
_validation = cache(network_validation)


@stored(tuple(TITLES), DIVISOR.values, SEEDS, budget=BUDGET)
def network_runs(preconditioner: str, divisor: int, seed: int, budget: int) -> Curves:
    """One run from the recipe's start, with the step 1 / divisor and no stopping test."""
    model = _network()
    rng = np.random.default_rng(seed)
    pilot = recipe.draw_pilot(model, BETA, rng)
    z = model.optimum(model.typical_matrix(pilot))
    losses, _ = numpy_algorithms.solve(model, z, pilot)
    eps = recipe.smoothing_width(losses, BETA)
    if preconditioner == "tail":
        H = recipe.tail_hessian(model, pilot, losses, BETA)
    else:
        H = model.hessian(model.terms.sum(axis=0))

    size = numpy_algorithms.FIRST_SIZE
    solves = [0]
    excess = [_validation(BETA).excess(z)]
    while solves[-1] < budget and excess[-1] < DIVERGED:
        xi = model.sample(rng, size)
        samples, _, cost = numpy_algorithms.estimate(model, z, xi, 1.0, BETA, eps)
        directions = samples @ np.linalg.solve(H, model.E).T
        z = z - directions.mean(axis=0) / divisor
        size = numpy_algorithms.next_size(directions, H, numpy_algorithms.THETA)
        solves.append(solves[-1] + cost)
        excess.append(_validation(BETA).excess(z))
    return dict(solves=np.array(solves[1:]), excess=np.array(excess[1:]))


@explorer(divisor=DIVISOR)
def two_preconditioners(divisor: int) -> Figure:
    """The excess of CVaR against solves, for ten runs with each preconditioner. With the typical
    network's H, long steps diverge and short ones are slow. With the tail's H, step 1/3 converges.
    """
    step = "1" if divisor == 1 else f"1/{divisor}"
    figure, axes = panels(f"Algorithm 1 on the network, β = {BETA}, step {step}: ten stored runs")
    for ax, (preconditioner, title) in zip(axes, TITLES.items(), strict=True):
        runs = [network_runs(preconditioner, divisor, seed) for seed in SEEDS]
        for run in runs:
            excess = np.clip(run["excess"], 1e-4, DIVERGED)
            ax.plot(run["solves"], excess, color=COLOURS["plain"], lw=1, alpha=0.7)
            marker = "x" if excess[-1] == DIVERGED else "o"
            ax.plot(run["solves"][-1], excess[-1], marker, color=COLOURS["plain"], ms=5)
        diverged = sum(run["excess"][-1] >= DIVERGED for run in runs)
        ax.axhline(0.01, color=GREY, ls=":", lw=1)
        ax.text(11, 0.013, "1%", color=GREY)
        log_axes(ax)
        ax.set(xlim=(10, 2.5 * BUDGET), ylim=(6e-5, 2 * DIVERGED), xlabel="solves")
        ax.set_title(f"{title}: {diverged} diverge (×)")
    axes[0].set_ylabel("relative excess of CVaR")
    return figure
