"""Placing a depot near a random customer: two controls, and an optimum by quadrature."""

from functools import cache

import numpy as np
from scipy.optimize import minimize

from ...checks import Array
from ...problems.custom import CustomProblem
from ...risk import Tail

SPREAD = np.array([1.0, 0.5])  #: the means of the customer's two exponential coordinates
UPPER_BOUND = 1.2  #: on the first coordinate of the constrained depot


def depot_problem(constrained: bool = False, *, fenced: bool = False) -> CustomProblem:
    """Place a depot z in the plane. The loss is half the squared distance to a customer xi.

    `fenced` is the released name of `constrained`.
    """

    def project(z: Array) -> Array:
        return np.minimum(z, [UPPER_BOUND, np.inf])

    def loss(z: Array, xi: Array) -> Array:
        return ((z[0] - xi[:, 0]) ** 2 + (z[1] - xi[:, 1]) ** 2) / 2

    return CustomProblem(
        loss=loss,
        gradient=lambda z, xi: z - xi,
        sample=lambda rng, size: rng.standard_exponential((size, 2)) * SPREAD,
        z0=[-2.0, 4.0],
        project=project if constrained or fenced else None,
        surrogate=lambda z, xi: (loss(z, xi), np.zeros(len(xi))),  # exact, with bound 0
    )


def depot_cvar(z: Array, beta: float, eps: float = 1e-4) -> tuple[float, Array]:
    """The smoothed CVaR and its gradient, by quadrature on a golden-ratio lattice."""
    xi, weights = _depot_lattice()
    tail = Tail(depot_problem().losses(z, xi), weights, 1 - beta, eps)
    return tail.value, tail.shares @ (z - xi)


@cache
def _depot_lattice(size: int = 75025, shift: int = 46368) -> tuple[Array, Array]:
    """xi = -3 log(u) reaches far into the tail; the weights undo that stretching."""
    u = (np.arange(size)[:, None] * [1, shift] % size + 0.5) / size
    weights = u.prod(axis=1) ** 2
    return -3 * np.log(u) * SPREAD, weights / weights.sum()


@cache
def depot_optimum(beta: float, constrained: bool = False, *, fenced: bool = False) -> Array:
    """The control with the least smoothed CVaR, for the same arguments as `depot_problem`."""
    bounds = [(None, UPPER_BOUND if constrained or fenced else None), (None, None)]
    return minimize(depot_cvar, SPREAD, (beta,), jac=True, bounds=bounds, tol=1e-9).x
