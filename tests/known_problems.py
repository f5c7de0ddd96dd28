"""Problems of the kinds that readers bring, each with its true CVaR from an independent source.

The tests and benchmarks/solve.py both use them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, linprog, minimize, minimize_scalar

import cvar_tutorial as ct


@dataclass
class Known:
    problem: ct.CustomProblem
    beta: float
    truth: Callable  #: the objective at any z
    least: float
    mean_weight: float = 0.0

    def excess(self, z):
        return (self.truth(z) - self.least) / abs(self.least)


def inputs(distributions, sobol):
    """The same distribution, open to Sobol points or hidden in a function."""
    if sobol:
        return distributions
    return lambda rng, size: np.column_stack([d.rvs(size, rng) for d in distributions])


def on_a_line(loss, gradient, distribution, beta, bracket, sobol, z0=0.0, **options):
    """One control and one input: the truth is a fine quadrature rule."""
    edges = np.linspace(-7.5, 7.5, 60_001)
    xi = distribution.ppf(stats.norm.cdf((edges[1:] + edges[:-1]) / 2))[:, None]
    weights = np.diff(stats.norm.cdf(edges))

    def truth(z):
        return ct.cvar(loss(np.atleast_1d(z), xi), beta, weights)

    parts = dict(loss=loss, gradient=gradient, sample=inputs([distribution], sobol), z0=[z0])
    least = minimize_scalar(truth, bounds=bracket, options={"xatol": 1e-7}).fun
    return Known(ct.CustomProblem(**parts | options), beta, truth, least)


def newsvendor(sobol=False):
    return on_a_line(
        lambda z, d: np.maximum(4 * (z - d), 7 * (d - z))[:, 0],
        lambda z, d: np.where(z > d, 4.0, -7.0),
        *(stats.norm(5000, 1200), 0.95, (4000, 8000), sobol),
        bounds=[(0, None)],
    )


def rare_penalty(sobol=False):
    return on_a_line(
        lambda z, xi: z[0] ** 2 / 20 + 5 * np.maximum(xi[:, 0] - z[0], 0) ** 2,
        lambda z, xi: z / 10 - 10 * np.maximum(xi - z, 0),
        *(stats.norm(), 0.99, (2, 4), sobol),
    )


def exponential(sobol=False, **options):
    loss, gradient = lambda z, xi: (z[0] - xi[:, 0]) ** 2 / 2, lambda z, xi: z - xi
    return on_a_line(loss, gradient, stats.expon(), 0.95, (1, 3), sobol, **options)


def flaky(on_failure="skip"):
    known, luck = exponential(), np.random.default_rng(1)

    def simulate(z, xi):
        return (np.nan if luck.random() < 1 / 500 else (z[0] - xi[0]) ** 2 / 2), z - xi

    options = dict(gradient=True, vectorized=False, on_failure=on_failure)
    known.problem = ct.CustomProblem(loss=simulate, sample=known.problem.sample, z0=[0], **options)
    return known


def overflowing(sobol=False):
    """Nearly linear at the start, so a step is lengthened until exp overflows."""
    return on_a_line(
        lambda z, xi: np.exp(z[0] + xi[:, 0]) - 3 * z[0] + 10,
        lambda z, xi: np.exp(z + xi) - 3,
        *(stats.norm(0, 0.5), 0.9, (-2, 2), sobol, -3000.0),
    )


def undefined(sobol=False):
    """NaN for z < 0, with no bound to say so."""
    return on_a_line(
        lambda z, xi: z[0] * xi[:, 0] - np.log(z[0]),
        lambda z, xi: xi - 1 / z,
        *(stats.gamma(3), 0.9, (0.01, 2), sobol, 50.0),
    )


def heavy_tail(sobol=False):
    loss, gradient = lambda z, xi: np.abs(z[0] - xi[:, 0]), lambda z, xi: np.sign(z - xi)
    return on_a_line(loss, gradient, stats.lognorm(1.0), 0.9, (1, 8), sobol)


def linear_program(returns, beta, probabilities=None, cap=1.0, mean_weight=0.0):
    count, n = returns.shape
    p = np.full(count, 1 / count) if probabilities is None else probabilities / probabilities.sum()
    rows = sparse.hstack([-returns, -np.ones((count, 1)), -sparse.identity(count)])
    cost = np.r_[-mean_weight * p @ returns, (1 - mean_weight) * np.r_[1, p / (1 - beta)]]
    bounds = [(0, cap)] * n + [(None, None)] + [(0, None)] * count
    return linprog(cost, rows, np.zeros(count), [np.arange(len(cost)) < n], [1], bounds).fun


@cache
def daily_returns(real):
    """skfolio's twenty shares, or made-up ones with fat tails and a common factor."""
    if real:
        from skfolio.datasets import load_sp500_dataset

        return load_sp500_dataset().pct_change().dropna().to_numpy()
    rng = np.random.default_rng(0)
    own = rng.standard_t(4, (3000, 20)) * rng.uniform(0.5, 2, 20)
    return (0.05 + rng.standard_t(4, (3000, 1)) * rng.uniform(0.3, 1.5, 20) + own) / 100


def onto_simplex(z):
    ordered = np.sort(z)[::-1]
    return np.maximum(z - np.max((np.cumsum(ordered) - 1) / np.arange(1, len(z) + 1)), 0)


def shares(real=False, scale=1.0, cap=1.0, uneven=False, project=False):
    returns = daily_returns(real)
    p = 0.92 ** np.arange(len(returns))[::-1] if uneven else None
    p = p + 0.999 ** np.arange(len(p))[::-1] * (np.arange(len(p)) % 2) if uneven else None
    limits = dict(bounds=[(0, cap)] * 20, constraints=LinearConstraint(np.ones(20), 1, 1))
    problem = ct.CustomProblem(
        loss=lambda z, xi: -scale * xi @ z,
        gradient=lambda z, xi: -scale * xi,
        scenarios=returns,
        probabilities=p,
        z0=np.zeros(20),
        **(dict(project=onto_simplex) if project else limits),
    )
    least = scale * linear_program(returns, 0.95, p, cap)
    return Known(problem, 0.95, lambda z: scale * ct.cvar(-returns @ z, 0.95, p), least)


def regression(features, target, beta, power=2, **options):
    """The least CVaR of |residual|^power / power, by cvxpy on standardised features."""
    import cvxpy as cp

    table = np.column_stack([features, np.ones(len(target)), target])
    round_ = np.linalg.qr(table[:, :-1])[0] * len(table) ** 0.5
    x, t, unit = cp.Variable(round_.shape[1]), cp.Variable(), target.std()
    losses = cp.abs(round_ @ x - target / unit) ** power / power
    goal = cp.Problem(cp.Minimize(t + cp.sum(cp.pos(losses - t)) / (len(table) * (1 - beta))))

    def loss(z, xi):
        return np.abs(xi @ np.r_[z, -1]) ** power / power

    def gradient(z, xi):
        residual = xi @ np.r_[z, -1]
        return (np.sign(residual) * np.abs(residual) ** (power - 1))[:, None] * xi[:, :-1]

    z0 = np.zeros(round_.shape[1])
    problem = ct.CustomProblem(loss=loss, gradient=gradient, scenarios=table, z0=z0, **options)
    least = goal.solve(solver="CLARABEL") * unit**power
    return Known(problem, beta, lambda z: ct.cvar(loss(z, table), beta), least)


def diabetes(power=2, stretch=1.0):
    from sklearn.datasets import load_diabetes

    features, target = load_diabetes(return_X_y=True, scaled=False)
    return regression(features * stretch ** np.linspace(-1, 1, 10), target, 0.9, power)


def tumours():
    """Twenty-nine nearly collinear features, whose sizes differ by a factor of 100,000."""
    from sklearn.datasets import load_breast_cancer

    data = load_breast_cancer().data
    return regression(np.delete(data, 1, axis=1), data[:, 1], 0.8)


def rod(sobol=False, mass_matrix=False):
    """The state is exact at the nodes: two running sums give it, and the same two the adjoint."""
    h, nu = 1 / 64, 1e-3
    mass = h / 6 * (4 * np.eye(63) + np.eye(63, k=1) + np.eye(63, k=-1))

    def solve(xi, load):
        give = h / np.repeat(0.1 + xi, 16, axis=1)
        flux = np.pad(np.cumsum(load, axis=-1), [(0, 0)] * (load.ndim - 1) + [(1, 0)])
        first = (give * flux).sum(axis=1, keepdims=True) / give.sum(axis=1, keepdims=True)
        return np.cumsum(give * (first - flux), axis=1)[:, :-1]

    def both(z, xi):
        y = solve(xi, mass @ z)
        pull = y @ mass - h
        losses = (np.einsum("mi,mi->m", y, pull - h) + 1 + nu * z @ mass @ z) / 2
        gradients = solve(xi, pull) + nu * z
        return losses, gradients if mass_matrix else gradients @ mass

    points = stats.qmc.Sobol(4, seed=0).random(2**15)

    def truth(z, slope=False):
        losses = np.concatenate([both(z, part)[0] for part in np.split(points, 32)])
        if not slope:
            return ct.cvar(losses, 0.95)
        gradient = both(z, points[losses >= ct.value_at_risk(losses, 0.95)])[1].mean(axis=0)
        return ct.cvar(losses, 0.95), gradient @ mass if mass_matrix else gradient

    options = dict(sample=inputs([stats.uniform()] * 4, sobol), inner=mass if mass_matrix else None)
    problem = ct.CustomProblem(loss=both, gradient=True, z0=np.zeros(63), **options)
    least = minimize(truth, np.full(63, 4.0), True, "L-BFGS-B", True, tol=1e-6).fun
    return Known(problem, 0.95, truth, least)


def gaussians(sobol=False, n=50, stretch=1.0, beta=0.99):
    """|s z - xi|^2 / 2, which is half a noncentral chi-squared variable."""
    centre, s = np.linspace(-2, 3, n), stretch ** np.linspace(-1, 1, n)

    def truth(z):
        shift = max(np.sum((s * z - centre) ** 2), 1e-12)
        t = stats.ncx2.ppf(beta, n, shift)
        above = n * stats.ncx2.sf(t, n + 2, shift) + shift * stats.ncx2.sf(t, n + 4, shift)
        return above / (1 - beta) / 2

    problem = ct.CustomProblem(
        loss=lambda z, xi: np.sum((s * z - centre - xi) ** 2, axis=1) / 2,
        gradient=lambda z, xi: s * (s * z - centre - xi),
        sample=[stats.norm()] * n if sobol else lambda rng, size: rng.standard_normal((size, n)),
        z0=np.zeros(n),
    )
    return Known(problem, beta, truth, truth(centre / s))


def long_short(n=12):
    """Normal returns and no bounds, so the objective of a small sample is unbounded."""
    rng = np.random.default_rng(3)
    root, mean = rng.standard_normal((n, n)) / 4 + np.eye(n), rng.uniform(0, 0.3, n)
    factor = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1

    def truth(z):
        return factor * np.linalg.norm(z @ root) - mean @ z

    whole = LinearConstraint(np.ones(n), 1, 1)
    problem = ct.CustomProblem(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        sample=stats.multivariate_normal(mean, root @ root.T),
        constraints=[whole],
        z0=np.eye(n)[0],
    )
    return Known(problem, 0.9, truth, minimize(truth, problem.z0, constraints=whole, tol=1e-12).fun)


def many_controls(n=10_000, bounded=False):
    """A normal loss, sum of a z^2 / 2 - z plus z' W xi, whose CVaR has a closed form."""
    rng = np.random.default_rng(0)
    a, w = rng.uniform(0.5, 5, n), rng.standard_normal((3, n)) * 0.2 + 0.1
    factor = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1

    def both(z):
        spread = np.linalg.norm(w @ z)
        return a @ z**2 / 2 - z.sum() + factor * spread, a * z - 1 + factor * (w @ z) @ w / spread

    bounds = [(0, 0.5)] * n if bounded else None
    problem = ct.CustomProblem(
        loss=lambda z, xi: a @ z**2 / 2 - z.sum() + xi @ (w @ z),
        gradient=lambda z, xi: a * z - 1 + xi @ w,
        sample=lambda rng, size: rng.standard_normal((size, 3)),
        z0=np.zeros(n),
        bounds=bounds,
    )
    least = minimize(both, np.full(n, 0.1), jac=True, method="L-BFGS-B", bounds=bounds).fun
    return Known(problem, 0.9, lambda z: both(z)[0], least)


def random_table(seed):
    """A convex problem on a table, with its kind, size, units and constraints left to chance."""
    import cvxpy as cp

    rng = np.random.default_rng(seed)
    n, count = rng.choice([1, 2, 5, 12, 30]), rng.choice([40, 300, 1500])
    beta, power = rng.choice([0.5, 0.8, 0.95, 0.99]), rng.choice([0, 1, 2])
    rows = rng.standard_t(5, (count, n)) + rng.standard_normal((count, 1)) + rng.random(n) / 4
    target = rows @ rng.standard_normal(n) + 3 * rng.standard_exponential(count)
    p = rng.random(count) ** rng.choice([0, 1, 20])
    units, scale = 10 ** (rng.choice([0, 3]) * rng.uniform(-1, 1, n)), 10.0 ** rng.integers(-8, 9)
    mean_weight, limited = rng.choice([0, 0, 0.5]), power == 0 or rng.random() < 0.5
    sides, caps = rng.standard_normal((3, n)), rng.random(3)

    def loss(z, xi):
        residual = xi @ np.r_[z * units, -1]
        return scale * (np.abs(residual) ** power if power else -residual)

    def gradient(z, xi):
        residual = xi @ np.r_[z * units, -1]
        slope = power * np.sign(residual) * np.abs(residual) ** (power - 1) if power else -1.0
        return scale * (slope * xi[:, :-1].T).T * units

    x, t = cp.Variable(n), cp.Variable()
    losses = cp.abs(rows @ x - target) ** int(power) if power else target - rows @ x
    risk = t + p / p.sum() @ cp.pos(losses - t) / (1 - beta)
    goal = cp.Minimize(mean_weight * (p / p.sum() @ losses) + (1 - mean_weight) * risk)
    least = cp.Problem(goal, [x >= -1, x <= 2, sides @ x <= caps] * int(limited)).solve("CLARABEL")
    limits = dict(
        bounds=list(zip(-1 / units, 2 / units, strict=True)),
        constraints=LinearConstraint(sides * units, ub=caps),
    )
    table = np.column_stack([rows, target])
    parts = dict(loss=loss, gradient=gradient, scenarios=table, probabilities=p, z0=np.zeros(n))

    def truth(z):
        losses = loss(z, table)
        return (1 - mean_weight) * ct.cvar(losses, beta, p) + mean_weight * p @ losses / p.sum()

    problem = ct.CustomProblem(**parts, **(limits if limited else {}))
    return Known(problem, float(beta), truth, scale * least, float(mean_weight))


def kinked_table(seed):
    """Losses with kinks of their own: stock for several products, or shares with a trading fee."""
    import cvxpy as cp

    rng = np.random.default_rng(seed)
    n, count, beta = [(8, 40, 0.8), (10, 100, 0.9), (20, 30, 0.8), (15, 400, 0.5)][seed // 2 % 4]
    x, t, held = cp.Variable(n), cp.Variable(), np.full(n, 1 / n)
    if seed % 2:
        rows, fee = rng.normal(0.01, 0.05, (count, n)), rng.choice([0.003, 0.01, 0.03])
        losses, limits = fee * cp.norm1(x - held) - rows @ x, [x >= 0, cp.sum(x) == 1]
        parts = dict(
            loss=lambda z, xi: fee * np.abs(z - held).sum() - xi @ z,
            gradient=lambda z, xi: fee * np.sign(z - held) - xi,
            constraints=LinearConstraint(np.ones(n), 1, 1),
        )
    else:
        rows = rng.poisson(rng.uniform(2, 10, n), (count, n)).astype(float)
        over, under, limits = rng.uniform(1, 2, n), rng.uniform(3, 9, n), []
        left = np.ones((count, 1)) @ x[None] - rows
        losses = cp.pos(left) @ over + cp.neg(left) @ under
        parts = dict(
            loss=lambda z, xi: np.maximum(over * (z - xi), under * (xi - z)).sum(axis=1),
            gradient=lambda z, xi: np.where(z > xi, over, -under),
        )
    goal = cp.Minimize(t + cp.sum(cp.pos(losses - t)) / (count * (1 - beta)))
    problem = ct.CustomProblem(scenarios=rows, z0=held, bounds=(0, None), **parts)
    least = cp.Problem(goal, limits).solve("CLARABEL")
    return Known(problem, beta, lambda z: ct.cvar(problem.losses(z, rows), beta), least)
