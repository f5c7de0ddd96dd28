"""The minimiser of the smoothed problem by quadrature in xi, to measure sampled runs against."""

from dataclasses import dataclass
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import minimize

from .. import checks
from ..checks import Array
from ..risk import Tail
from .interpolant import Interpolant, tensor_grid, to_xi
from .problem import HeatProblem, model_of

_INTERPOLANTS: WeakKeyDictionary[HeatProblem, Interpolant] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Optimum:
    z: Array
    threshold: float
    objective: float


def graded_rule(panels: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1): four Gauss points in each of `panels` graded panels."""
    edges = to_xi(np.linspace(-1, 1, panels + 1))
    points, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


class Quadrature:
    """The objective and its gradient on a tensor rule, at a cost of milliseconds."""

    def __init__(self, interpolant: Interpolant, panels: int = 200) -> None:
        self.problem = interpolant
        d = interpolant.model.dimension
        nodes, weights = graded_rule(panels if d == 2 else 50 * panels)
        self.xi = tensor_grid(nodes, d)
        self.weights = reduce(np.kron, [weights] * d)
        # On a tensor grid a series is a product of small matrices, one for each parameter.
        self._left = interpolant.polynomials(nodes)
        self._right = self._left if d == 2 else np.ones((1, 1))

    def losses(self, z: Array) -> Array:
        return self._on_grid(self.problem.loss_series(z)) + self.problem.model.penalty(z)

    def squared_gradient_norms(self, z: Array) -> Array:
        model = self.problem.model
        root = np.linalg.cholesky(model.edge_mass)  # turns the L2 norm into a sum of squares
        parts = zip((self.problem.gradient_series(z) @ root).T, model.nu * z @ root, strict=True)
        return reduce(np.add, ((self._on_grid(series) + shift) ** 2 for series, shift in parts))

    def gradient_sum(self, z: Array, factors: Array) -> Array:
        """The sum over the nodes of factor times gradient."""
        penalty = factors.sum() * self.problem.model.nu * z
        return self._moments(factors) @ self.problem.gradient_series(z) + penalty

    def cvar(self, z: Array, beta: float, eps: float) -> tuple[float, Array, float]:
        """The smoothed CVaR at z, its gradient (18), and the threshold."""
        tail = Tail(self.losses(z), self.weights, 1 - beta, eps)
        return tail.value, self.gradient_sum(z, tail.shares), tail.threshold

    def mean_optimum(self) -> Array:
        """The risk-neutral control. The mean is quadratic in z, so one linear solve finds it."""
        at_zero = self.gradient_sum(self.problem.z0, self.weights)
        return -np.linalg.lstsq(self.mean_hessian(), at_zero, rcond=None)[0]

    def mean_hessian(self) -> Array:
        model = self.problem.model
        form = np.tensordot(self._moments(self.weights), self.problem.forms, 1)
        return np.linalg.solve(model.edge_mass, form[1:, 1:]) + model.nu * np.eye(len(form) - 1)

    def optimum(self, beta: float, eps: float, start: Array) -> Optimum:
        """BFGS, in variables scaled so that the mean loss would have the identity as Hessian."""
        model = self.problem.model
        scale = self.cvar(start, beta, eps)[0]
        curvature, axes = np.linalg.eigh(model.edge_mass @ self.mean_hessian() / scale)
        to_z = axes / np.sqrt(np.maximum(curvature, 1e-14 * curvature[-1]))

        def objective(u: Array) -> tuple[float, Array]:
            value, gradient, _ = self.cvar(start + to_z @ u, beta, eps)
            return value / scale, to_z.T @ model.edge_mass @ gradient / scale

        found = minimize(objective, 0 * start, jac=True, method="BFGS", options={"gtol": 1e-7})
        z = start + to_z @ found.x
        value, _, t = self.cvar(z, beta, eps)
        return Optimum(z, t, value)

    def _on_grid(self, series: Array) -> Array:
        return (self._left @ series.reshape(self._left.shape[1], -1) @ self._right.T).ravel()

    def _moments(self, factors: Array) -> Array:
        return (self._left.T @ factors.reshape(len(self._left), -1) @ self._right).ravel()


def interpolant_for(problem: HeatProblem) -> Interpolant:
    """The problem's interpolant, built once and kept as long as the problem is."""
    if isinstance(problem, Interpolant):
        return problem
    model_of(problem)  # refuses any other kind of problem
    if problem not in _INTERPOLANTS:
        _INTERPOLANTS[problem] = Interpolant(problem)
    return _INTERPOLANTS[problem]


def reference_solution(problem: HeatProblem, beta: float, *, eps: float = 1e-4) -> Optimum:
    """The minimiser `z` of (4) with its `threshold` and `objective`, for 1 or 2 parameters."""
    beta = checks.level(beta)
    eps = checks.positive("eps", eps)
    interpolant = interpolant_for(problem)
    coarse = Quadrature(interpolant, panels=30)
    rough = coarse.optimum(beta, eps, coarse.mean_optimum())
    return Quadrature(interpolant).optimum(beta, eps, rough.z)
