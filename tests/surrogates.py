"""Problems whose surrogates are wrong in known ways."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import cvar_tutorial as ct
from cvar_tutorial.course.examples.depot import SPREAD


def depot_loss(z, xi):
    return ((z[0] - xi[:, 0]) ** 2 + (z[1] - xi[:, 1]) ** 2) / 2


def depot_gradient(z, xi):
    return z - xi


def depot(surrogate, surrogate_gradient=depot_gradient):
    return ct.CustomProblem(
        loss=depot_loss,
        gradient=depot_gradient,
        sample=lambda rng, size: rng.standard_exponential((size, 2)) * SPREAD,
        z0=[-2.0, 4.0],
        surrogate=surrogate,
        surrogate_gradient=surrogate_gradient,
    )


def misplaced(shift):
    """The loss of a depot that stands `shift` further east, with an honest bound."""

    def surrogate(z, xi):
        return depot_loss(z + [shift, 0], xi), shift * abs(z[0] - xi[:, 0]) + shift**2 / 2 + 1e-4

    return surrogate


def penalised(start, weight, bound=None, **changes):
    """A penalty above xi = `start`, which the surrogate leaves out. By default it says so."""

    def smooth_part(z, xi):
        return (z[0] - 2) ** 2 / 2 - xi[:, 0]

    def penalty(z, xi):
        return weight * z[0] ** 2 * np.maximum(xi[:, 0] - start, 0)

    def surrogate(z, xi):
        return smooth_part(z, xi), penalty(z, xi) if bound is None else np.full(len(xi), bound)

    parts = dict(
        loss=lambda z, xi: smooth_part(z, xi) + penalty(z, xi),
        gradient=lambda z, xi: z - 2 + 2 * weight * z * np.maximum(xi - start, 0),
        sample=lambda rng, size: rng.standard_normal((size, 1)),
        z0=[0.0],
        surrogate=surrogate,
        surrogate_gradient=lambda z, xi: z - 2 + 0 * xi,
    )
    return ct.CustomProblem(**parts | changes)


def least_cvar(problem, beta):
    """The minimiser and minimum for one standard normal input, on a fine grid."""
    xi = np.linspace(-7, 7, 50_001)
    weights = norm.pdf(xi)
    found = minimize_scalar(
        lambda z: ct.cvar(problem.losses([z], xi[:, None]), beta, weights), bounds=(0, 3)
    )
    return found.x, found.fun
