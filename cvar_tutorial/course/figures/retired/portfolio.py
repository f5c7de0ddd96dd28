"""Runs of Algorithm 1 on the portfolio, for chapter 11 of release 1.0."""

import numpy as np
from matplotlib.figure import Figure

from ....plotting import COLOURS, GREY, INK, PALE, log_axes, panels
from ...examples.portfolio import MEAN, portfolio_cvar
from ...results.explorer_runs import Curves, stored
from ...retired.portfolio import REQUIRED_RETURN, portfolio_optimum, portfolio_problem
from ...widgets.explorer import Control, explorer
from ..descent import history_of

PORTFOLIO = dict(
    step=Control("step α", (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0), 10.0),
    eps=Control("ε", (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0), 1e-3),
    beta=Control("β", (0.9, 0.95, 0.99), 0.95),
)


@stored(*(control.values for control in PORTFOLIO.values()), range(3), budget=300_000)
def portfolio_runs(step: float, eps: float, beta: float, seed: int, budget: int) -> Curves:
    options = dict(method="plain", step=step, eps=eps, budget=budget, seed=seed)
    history = history_of(portfolio_problem(), beta, **options)
    least = portfolio_cvar(portfolio_optimum(), beta)
    excess = portfolio_cvar(history.z, beta) / least - 1
    return dict(z=history.z[:, :2], excess=np.maximum(excess, 1e-7), solves=history.solves)


@explorer(slow=False, **PORTFOLIO)
def portfolio(step: float, eps: float, beta: float) -> Figure:
    """Three runs on the portfolio: their paths through the allowed shares, and how far their CVaR
    is above the least, against solves."""
    origin = portfolio_runs.origin(step, eps, beta)
    figure, (left, right) = panels(
        f"The portfolio, α = {step:g}, ε = {eps:g}, β = {beta:g}: {origin} runs"
    )
    problem = portfolio_problem()
    best = portfolio_optimum()
    shares = (REQUIRED_RETURN - MEAN[2]) / (MEAN[:2] - MEAN[2])
    left.fill([0, shares[0], 0], [0, 0, shares[1]], color=PALE, alpha=0.5, label="allowed")
    for seed in range(3):
        run = portfolio_runs(step, eps, beta, seed)
        path = np.vstack([problem.z0[:2], run["z"]])
        left.plot(*path.T, ".-", color=COLOURS["plain"], lw=0.8, ms=3)
        right.plot(run["solves"], run["excess"], color=COLOURS["plain"], lw=1)
    left.plot(*best[:2], "*", color=INK, ms=12, label="optimum")
    left.set(
        xlim=(-0.02, 0.8),
        ylim=(-0.01, 0.32),
        xlabel="share in the S&P 500",
        ylabel="share in bonds",
    )
    left.set_title("3 runs; the rest is in small caps")
    left.legend(loc="upper right")
    right.axhline(1e-3, color=GREY, ls=":", label="0.1%")
    log_axes(right)
    right.set(xlim=(10, 3e5), ylim=(5e-8, 1), xlabel="solves", ylabel="CVaR / least CVaR − 1")
    right.legend(loc="upper right")
    return figure
