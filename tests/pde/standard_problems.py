"""Five test problems from other people's projects, for the tests and benchmarks/reduced.py.

The definitions follow the examples of SOUPy (github.com/hippylib/soupy) and those by Kouri and
Surowiec in Sandia's Rapid Optimization Library, ROL. `optimum` is the least CVaR that a separate
program found with SciPy on a large Sobol sample.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from scipy import stats
from scipy.linalg import solve_banded
from skfem.models import laplace, mass

import cvar_tutorial as ct
from cvar_tutorial.algorithms.screening import screen
from cvar_tutorial.course.examples.transport import cell_terms, transport
from cvar_tutorial.pde.basis import AffineModeller
from cvar_tutorial.problems.base import Feedback
from cvar_tutorial.problems.budget import Budget

SOUPY_STORED = 0.026421  #: the optimum that SOUPy's second tutorial prints, from 200 draws


def interval(left, right, cells):
    x = np.linspace(left, right, cells + 1)
    return x, skfem.Basis(skfem.MeshLine(x), skfem.ElementLineP1(), intorder=6)


def soupy_tutorial(**changes):
    """SOUPy's tutorial 2: -(exp(m) u')' = z with u(0) = 0 and u(1) = 1, and a Gaussian field m."""
    x, basis = interval(0, 1, 16)
    overlap = mass.assemble(basis)
    operator = (10 * overlap + laplace.assemble(basis)).toarray()
    root = np.linalg.solve(operator, np.linalg.cholesky(overlap.toarray()))  # of the covariance
    gauss_points = 0.5 + np.array([-1, 1]) / np.sqrt(12)

    def cell_means(xi):
        m = -3 + xi @ root.T
        return np.mean([np.exp((1 - s) * m[:, :-1] + s * m[:, 1:]) for s in gauss_points], axis=0)

    quadratic = basis.with_element(skfem.ElementLineP2())
    indicator = quadratic.interpolate(1.0 * (abs(quadratic.doflocs[0] - 0.5) < 0.1))
    window = skfem.BilinearForm(lambda u, v, w: w.weight * u * v)
    arguments = dict(
        terms=cell_terms(laplace, basis),
        coefficients=cell_means,
        sample=[stats.norm()] * len(x),
        fixed=([0, 16], [0, 1]),
        control=overlap,
        observation=2 * window.assemble(basis, weight=np.maximum(np.asarray(indicator), 0)),
        nu=2,
        inner=overlap,
    )
    return ct.AffineProblem(**arguments | changes)


def moving_jump(nu):
    """ROL: the conductivity jumps from 0.1 to 10 at a random point, and the source moves too."""
    x, basis = interval(-1, 1, 256)
    overlap = mass.assemble(basis)

    def harmonic_means(xi):
        left_share = np.clip((0.1 * xi[:, :1] - x[:-1]) / np.diff(x), 0, 1)
        return 1 / (left_share / 0.1 + (1 - left_share) / 10)

    return ct.AffineProblem(
        terms=cell_terms(laplace, basis),
        coefficients=harmonic_means,
        sample=[stats.uniform(-1, 2)] * 2,
        fixed=([0, 256], 0),
        load=lambda xi: np.exp(-((x - 0.5 * xi[:, 1:]) ** 2)) @ overlap,
        control=overlap,
        observation=overlap,
        target=1,
        nu=nu,
        inner=overlap,
    )


def lognormal_field(cells=20):
    """After SOUPy's tutorial 1: -div(exp(m) grad u) = z, with 30 cosine modes in m."""
    ticks = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshTri.init_tensor(ticks, ticks)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    overlap = mass.assemble(basis)
    centres = mesh.p[:, mesh.t].mean(axis=1)

    def cosine(k, x):
        return np.sqrt(2) * np.cos(np.pi * k * x) if k else np.ones_like(x)

    pairs = sorted(np.ndindex(8, 8), key=lambda pair: pair[0] ** 2 + pair[1] ** 2)[:30]
    modes = np.array(
        [
            cosine(i, centres[0]) * cosine(j, centres[1]) / (10 + 0.5 * np.pi**2 * (i**2 + j**2))
            for i, j in pairs
        ]
    )
    x1, x2 = mesh.p
    fixed = np.flatnonzero((x2 == 0) | (x2 == 1))
    return ct.AffineProblem(
        terms=cell_terms(laplace, basis),
        coefficients=lambda xi: np.exp(-3 + xi @ modes),
        sample=[stats.norm()] * len(modes),
        fixed=(fixed, x2[fixed]),
        control=overlap,
        observation=2 * overlap,
        target=x2 + np.cos(2 * np.pi * x1) * np.sin(2 * np.pi * x2),
        nu=2e-3,
        inner=overlap,
    )


def burgers():
    """ROL: -viscosity u'' + u u' = f + z. It is nonlinear, so it is a CustomProblem."""
    x, basis = interval(0, 1, 257)
    h = x[1]
    overlap = mass.assemble(basis)
    interior = overlap[1:-1, 1:-1]

    def equation(u, viscosity, load):
        """The residual at the interior nodes, and the three diagonals of its Jacobian."""
        left, middle, right = u[:-2], u[1:-1], u[2:]
        diffusion = viscosity / h
        residual = diffusion * (2 * middle - left - right) - load
        residual += (right - left) * (left + middle + right) / 6
        below = -diffusion - (2 * left + middle) / 6
        above = -diffusion + (2 * right + middle) / 6
        return residual, below, 2 * diffusion + (right - left) / 6, above

    def solve(below, diagonal, above, load):
        return solve_banded((1, 1), [np.roll(above, 1), diagonal, np.roll(below, -1)], load)

    def one_draw(z, xi):
        viscosity = 10 ** (xi[0] - 2)
        load = (overlap @ (xi[1] / 100 + z))[1:-1]
        u = np.full(len(x), 1 + xi[2] / 1000)
        u[-1] = xi[3] / 1000
        for _ in range(200):  # Newton's method, with steps of limited size
            residual, below, diagonal, above = equation(u, viscosity, load)
            step = solve(below, diagonal, above, residual)
            u[1:-1] -= step / max(1, 4 * abs(step).max())
            if abs(step).max() < 1e-9:
                break
        else:
            return np.nan, np.full(len(z), np.nan)
        misfit = interior @ (u[1:-1] - 1)
        adjoint = solve(np.roll(above, 1), diagonal, np.roll(below, -1), misfit)
        loss = (u[1:-1] - 1) @ misfit / 2 + 1e-3 * z @ overlap @ z / 2
        return loss, np.pad(adjoint, 1) + 1e-3 * z  # the gradient in the inner product `overlap`

    def losses_and_gradients(z, xi):
        losses, gradients = zip(*(one_draw(z, row) for row in xi), strict=True)
        return np.array(losses), np.array(gradients)

    return ct.CustomProblem(
        loss=losses_and_gradients,
        gradient=True,
        sample=[stats.uniform(-1, 2)] * 4,
        z0=np.zeros(len(x)),
        inner=overlap,
    )


@dataclass
class Standard:
    make: Callable[[], ct.AffineProblem | ct.CustomProblem]
    beta: float
    optimum: float


LINEAR = {
    "SOUPy's tutorial": Standard(soupy_tutorial, 0.8, 0.026167),
    "moving jump, ν = 10": Standard(lambda: moving_jump(10), 0.9, 0.67080),
    "moving jump, ν = 0.0001": Standard(lambda: moving_jump(1e-4), 0.9, 0.15652),
    "contaminant transport": Standard(transport, 0.9, 6.30),
    "lognormal field": Standard(lognormal_field, 0.95, 0.0240),
}
STANDARD = LINEAR | {"Burgers": Standard(burgers, 0.9, 0.012853)}


def has_500_draws(so_far):
    """A callback that ends ct.solve early."""
    return so_far.history.sample_size[-1] >= 500


def soupy_optima(repeats):
    """The least CVaR on 200 random draws, as SOUPy computes it, for each of several samples."""
    tables = np.random.default_rng(0).normal(size=(repeats, 200, 17))
    problems = (soupy_tutorial(sample=None, scenarios=table) for table in tables)
    return np.array([ct.solve(problem, 0.8).objective for problem in problems])


def accepted_shares(problem, beta, z, seed, rounds=3, pool=2048):
    """Algorithm 2's screening at a fixed control, with the feedback of a few iterations.

    Returns the last basis size, and w / (1 - beta) for both bounds, on fresh draws.
    """
    rng = np.random.default_rng(seed)
    modeller = AffineModeller(problem.model, gradients=False, recycle=False)
    xi, rejected, rescale = problem.sample(rng, 10), problem.sample(rng, 100), 1.0
    for _ in range(rounds):
        solved = problem.evaluate(z, xi, eager=True)
        rom = modeller(z, Feedback(xi, solved, np.ones(len(xi), bool), rejected, rescale), Budget())
        kept = screen(lambda size: problem.sample(rng, size), rom, pool, beta, 1e-9)
        xi, rejected, rescale = kept.xi[:40], kept.rejected, kept.rescale_error(0.08)
    approx, bound = rom.predict_uncorrected(problem.sample(rng, pool))
    uncorrected = np.mean(approx + bound >= ct.value_at_risk(approx - bound, beta))
    return rom.size, kept.weight / (1 - beta), uncorrected / (1 - beta)


def rod_arguments(cells, inputs):
    """Not a standard problem: a rod with a term for each cell, to test the cost of large sizes."""
    x, basis = interval(0, 1, cells)
    return dict(
        terms=cell_terms(laplace, basis),
        coefficients=lambda xi: np.exp(0.3 * xi[:, np.arange(cells) % inputs]),
        sample=[stats.norm()] * inputs,
        fixed=([0, -1], [0, 1]),
        control=np.ones((len(x), 1)) / cells,
        observation=mass.assemble(basis),
        nu=0.1,
    )
