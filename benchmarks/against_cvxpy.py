"""Race `ct.solve` against cvxpy on tables that can be written as linear programs.

    python benchmarks/against_cvxpy.py

Seconds are processor time, and include building the problem. cvxpy is charged for the quicker of
Clarabel and HiGHS, and ct.solve runs at its defaults.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import LinearConstraint
from solver_runs import cache_for, measure_processor_time, print_header, print_row, solver_sources

import cvar_tutorial as ct

BETA = 0.95


@dataclass
class Entry:
    """One problem in both forms."""

    arguments: dict[str, Any]  #: for CustomProblem
    losses: Callable[[cp.Variable], Any]  #: of all the rows, without the L1 term
    constraints: Callable[[cp.Variable], list[Any]] = field(default=lambda z: [])


def portfolio(rows: int, assets: int, cost: float = 0.0) -> Entry:
    """Returns with fat tails and a common factor, and a cost of trading away from equal shares."""
    rng = np.random.default_rng(0)
    own = rng.standard_t(4, (rows, assets)) * rng.uniform(0.5, 2, assets)
    returns = (0.05 + rng.standard_t(4, (rows, 1)) * rng.uniform(0.3, 1.5, assets) + own) / 100
    held = np.full(assets, 1 / assets)
    arguments = dict(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        scenarios=returns,
        z0=held,
        bounds=(0, None),
        constraints=LinearConstraint(np.ones(assets), 1, 1),
        l1=(cost, held) if cost else None,
    )
    return Entry(arguments, lambda z: -returns @ z, lambda z: [z >= 0, cp.sum(z) == 1])


def stock(rows: int, products: int) -> Entry:
    """A newsvendor with several products: one kink for each product in each row."""
    rng = np.random.default_rng(0)
    demands = rng.gamma(6, rng.uniform(5, 20, products), (rows, products))
    over = rng.uniform(1, 2, products)
    under = rng.uniform(3, 9, products)
    arguments = dict(
        loss=lambda z, xi: np.maximum(over * (z - xi), under * (xi - z)).sum(axis=1),
        gradient=lambda z, xi: np.where(z > xi, over, -under),
        scenarios=demands,
        z0=np.zeros(products),
        bounds=(0, None),
    )

    def losses(z: cp.Variable) -> Any:
        surplus = np.ones((rows, 1)) @ z[None] - demands
        return surplus @ over + cp.neg(surplus) @ (over + under)

    return Entry(arguments, losses, lambda z: [z >= 0])


def absolute_fit(rows: int, features: int, penalty: float = 0.0) -> Entry:
    """A linear fit of a target that depends on five features, with the absolute residual."""
    rng = np.random.default_rng(0)
    table = rng.standard_normal((rows, features + 1))
    table[:, -1] = table[:, :5].sum(axis=1) + rng.standard_t(5, rows)
    arguments = dict(
        loss=lambda z, xi: np.abs(xi @ np.append(z, -1)),
        gradient=lambda z, xi: np.sign(xi @ np.append(z, -1))[:, None] * xi[:, :-1],
        scenarios=table,
        z0=np.zeros(features),
        l1=penalty or None,
    )
    return Entry(arguments, lambda z: cp.abs(table[:, :-1] @ z - table[:, -1]))


ENTRIES = {
    "portfolio, 1,000 × 20": partial(portfolio, 1000, 20),
    "portfolio, 20,000 × 20": partial(portfolio, 20_000, 20),
    "portfolio, 2,000 × 100": partial(portfolio, 2000, 100),
    "portfolio, 5,000 × 200": partial(portfolio, 5000, 200),
    "portfolio with `l1` = 0.005, 500 × 200": partial(portfolio, 500, 200, 0.005),
    "portfolio with `l1` = 0.001, 2,000 × 80": partial(portfolio, 2000, 80, 0.001),
    "stock, 200 × 20": partial(stock, 200, 20),
    "stock, 200 × 75": partial(stock, 200, 75),
    "stock, 200 × 100": partial(stock, 200, 100),
    "stock, 200 × 150": partial(stock, 200, 150),
    "absolute residual, 5,000 × 30": partial(absolute_fit, 5000, 30),
    "absolute residual with `l1` = 0.1, 500 × 101": partial(absolute_fit, 500, 101, 0.1),
}


def by_cvxpy(entry: Entry, solver: str, **options: Any) -> tuple[float, float]:
    """The least CVaR, by Rockafellar and Uryasev's program, and the seconds that it took."""
    start = time.process_time()
    z = cp.Variable(len(entry.arguments["z0"]))
    t = cp.Variable()
    goal = t + cp.mean(cp.pos(entry.losses(z) - t)) / (1 - BETA)
    l1 = ct.CustomProblem(**entry.arguments).l1
    if l1 is not None:
        goal += l1.weights @ cp.abs(z - l1.centre)
    with warnings.catch_warnings(action="ignore"):
        least = cp.Problem(cp.Minimize(goal), entry.constraints(z)).solve(solver, **options)
    return least, time.process_time() - start


@cache_for(*solver_sources(), Path(__file__)).cache
def race(name: str) -> list[str]:
    entry = ENTRIES[name]()
    least, clarabel = by_cvxpy(entry, "CLARABEL", max_threads=1)
    highs = by_cvxpy(entry, "HIGHS", threads=1)[1]
    start = time.process_time()
    problem = ct.CustomProblem(**entry.arguments)
    result = ct.solve(problem, BETA)
    ours = time.process_time() - start
    excess = ct.cvar(problem.losses(result.z, entry.arguments["scenarios"]), BETA) / least - 1
    seconds = [f"{value:.2f}" for value in (ours, clarabel, highs)]
    ratio = ours / min(clarabel, highs)
    return [name, result.status, f"{max(excess, 0):.4%}", *seconds, f"{ratio:.2g}"]


if __name__ == "__main__":
    measure_processor_time()
    titles = ["problem, rows × controls", "status", "excess", "`ct.solve`, s", "Clarabel, s"]
    print_header(*titles, "HiGHS, s", "ours / the quicker")
    for name in ENTRIES:
        print_row(race(name))
