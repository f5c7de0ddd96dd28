"""Placing a depot near a random customer: two controls, and an optimum by quadrature."""

from functools import cache

import numpy as np
from scipy.optimize import minimize

from ...checks import Array
from ...problems.custom import CustomProblem
from ...risk import smooth_plus, threshold

SPREAD = np.array([1.0, 0.5])
FENCE = 1.2  #: the constrained depot must stay west of this line


def depot_problem(fenced: bool = False) -> CustomProblem:
    """Place a depot z in the plane. The loss is half the squared distance to a customer xi."""

    def loss(z: Array, xi: Array) -> Array:
        return ((z[0] - xi[:, 0]) ** 2 + (z[1] - xi[:, 1]) ** 2) / 2

    return CustomProblem(
        loss=loss,
        gradient=lambda z, xi: z - xi,
        sample=lambda rng, size: rng.standard_exponential((size, 2)) * SPREAD,
        z0=[-2.0, 4.0],
        project=(lambda z: np.minimum(z, [FENCE, np.inf])) if fenced else None,
        surrogate=lambda z, xi: (loss(z, xi), np.zeros(len(xi))),  # a perfect one
    )


def depot_cvar(z: Array, beta: float, eps: float = 1e-4) -> tuple[float, Array]:
    """The smoothed CVaR and its gradient, by quadrature on a golden-ratio lattice."""
    xi, weights = _depot_lattice()
    losses = depot_problem().losses(z, xi)
    t = threshold(losses, weights, 1 - beta, eps)
    value = t + weights @ smooth_plus(losses - t, eps) / (1 - beta)
    return float(value), weights * smooth_plus(losses - t, eps, 1) @ (z - xi) / (1 - beta)


@cache
def _depot_lattice(size: int = 75025, shift: int = 46368) -> tuple[Array, Array]:
    """xi = -3 log(u) reaches far into the tail; the weights undo that stretching."""
    u = (np.arange(size)[:, None] * [1, shift] % size + 0.5) / size
    weights = u.prod(axis=1) ** 2
    return -3 * np.log(u) * SPREAD, weights / weights.sum()


@cache
def depot_optimum(beta: float, fenced: bool = False) -> Array:
    bounds = [(None, FENCE if fenced else None), (None, None)]
    return minimize(depot_cvar, SPREAD, (beta,), jac=True, bounds=bounds, tol=1e-9).x
