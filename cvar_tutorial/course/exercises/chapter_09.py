"""The answer keys of chapter 09."""

import numpy as np
from scipy.integrate import quad

from ...checks import Array
from .checking import Answer, Behaviour, Exercise, numbers, require


def _extremes(edge: Array, gradients: Array, beta: float) -> Array:
    """From the Hessian of F in (z, t), with t eliminated."""
    rows = np.column_stack([gradients, -np.ones(len(edge))])
    hessian = rows.T * edge @ rows / (len(edge) * (1 - beta))
    mixed = hessian[-1, :-1]
    in_z = hessian[:-1, :-1] - np.outer(mixed, mixed) / hessian[-1, -1]
    return 1 + np.linalg.eigvalsh(in_z)[[0, -1]]


def _try_extremes(answer: Answer) -> None:
    """Each test adds one part of the formula, so the first to fail names the faulty part."""
    rng = np.random.default_rng(0)

    def ask(edge: Array, gradients: Array, beta: float = 0.9) -> Array:
        return numbers(answer(edge, gradients, beta), (2,), "The pair (mu, L)")

    def agrees(edge: Array, gradients: Array, beta: float = 0.9) -> bool:
        return np.allclose(ask(edge, gradients, beta), _extremes(edge, gradients, beta))

    even = np.ones(4)
    require(
        np.isclose(ask(even, np.zeros((4, 2))), 1),
        "With zero gradients, only the first term of (19) is left: the losses' own curvature, 1.",
    )
    require(
        np.isclose(ask(even, np.full((4, 2), 3.0)), 1),
        "Equal gradients should add no curvature. The threshold moves too: subtract m from them.",
    )
    on_axes = np.array([[2.0, 0], [-2, 0], [0, 1], [0, -1]])
    mu, big = ask(even, on_axes)
    require(mu <= big, "Return the least curvature first.")
    require(
        all(agrees(edge, on_axes, beta) for edge in (even, 3 * even) for beta in (0.5, 0.9)),
        "The second term has the wrong size. Weight each sample by its g″, add over the samples, "
        "and divide by M (1 − beta).",
    )
    require(
        agrees(even, on_axes @ np.array([[0.6, 0.8], [-0.8, 0.6]])),
        "Rotating the gradients changed your result. The extremes over all directions are "
        "eigenvalues of the matrix, not its diagonal entries.",
    )
    require(  # m is 0 here, with or without weights
        agrees(np.array([1.0, 1, 4, 4, 0, 0]), np.vstack([on_axes, [[3, 3], [-3, -3]]])),
        "In the matrix, weight each sample by its own g″, and divide by M, the number of all rows.",
    )
    edge = np.array([0, 2, 0.5, 0, 0, 1, 3, 0])
    require(
        agrees(edge, rng.standard_normal((8, 2)) + 1),
        "Your m is not the mean at the edge of the tail. Weight the mean of the gradients by g″.",
    )
    require(
        agrees(edge, rng.standard_normal((8, 3)), 0.5),
        "With three controls, mu is the first eigenvalue and L is the last.",
    )


def _faulty_extremes(
    weighted_m: bool = True, centred: bool = True, own: float = 1, diagonal: bool = False
) -> Answer:
    def answer(edge: Array, gradients: Array, beta: float) -> Array:
        m = np.average(gradients, axis=0, weights=edge if weighted_m else None)
        spread = gradients - m if centred else gradients
        matrix = spread.T * edge @ spread / (len(edge) * (1 - beta))
        values = np.diag(matrix) if diagonal else np.linalg.eigvalsh(matrix)
        return own + np.array([values.min(), values.max()])

    return answer


def _exponential_variance(beta: float, subtract_m: bool) -> float:
    """The variance of g'(ξ - shift) / (1 - beta), by integration over the tail."""
    m = -np.log(1 - beta)
    shift = m if subtract_m else 0.0

    def moment(power: int) -> float:
        return quad(lambda x: ((x - shift) / (1 - beta)) ** power * np.exp(-x), m, np.inf)[0]

    return moment(2) - moment(1) ** 2


def _both_variances(beta: float) -> Array:
    return np.array([_exponential_variance(beta, False), _exponential_variance(beta, True)])


EXERCISES = {
    "9.1": Exercise(
        lambda mu, big: np.array([2, big - mu]) / (big + mu),
        [(1.0, 4.0), (0.1, 2.0)],
        "At the best step the two factors are equal: 1 − step mu = step L − 1. Return both the "
        "step and that factor.",
        {
            "1/L is safe, but not the best.": lambda mu, big: np.array([1 / big, 1 - mu / big]),
            "Return the step first.": lambda mu, big: np.array([big - mu, 2]) / (big + mu),
            "The step is right. The factor is an absolute value.": (
                lambda mu, big: np.array([2, mu - big]) / (big + mu)
            ),
        },
    ),
    "9.2": Exercise(
        lambda beta, size: np.sqrt(beta / ((1 - beta) * size)),
        [(0.9, 1000), (0.99, 1000)],
        "The count of draws in the region is binomial, with success probability 1 − beta.",
        {
            "That is the absolute error. Divide by the true value, 1 − beta.": (
                lambda beta, size: np.sqrt(beta * (1 - beta) / size)
            ),
            "That is the relative variance. Take its square root.": (
                lambda beta, size: beta / ((1 - beta) * size)
            ),
            "That is close for beta near 1. A binomial's variance has a factor beta too.": (
                lambda beta, size: 1 / np.sqrt((1 - beta) * size)
            ),
        },
    ),
    "9.3": Behaviour(
        _try_extremes,
        "Write the second term of (19) as u @ S @ u, and add 1 to the extreme eigenvalues of S.",
        {
            "own curvature": _faulty_extremes(own=0),
            "subtract m": _faulty_extremes(centred=False),
            "not its diagonal": _faulty_extremes(diagonal=True),
            "Weight the mean of the gradients": _faulty_extremes(weighted_m=False),
            "least curvature first": lambda *case: _extremes(*case)[::-1],
            "wrong size": lambda edge, gradients, beta: _extremes(edge, gradients, 0),
        },
    ),
    "9.4": Exercise(
        _both_variances,
        [(0.9,), (0.5,)],
        "In the tail, ξ is m plus a new exponential variable, with mean 1 and variance 1. Put that "
        "into the two formulas of this chapter.",
        {
            "V is right. For V_real, subtract m, the gradient at the edge of the tail.": (
                lambda beta: np.full(2, _exponential_variance(beta, False))
            ),
            "V is right. V_real has the factor 1 / (1 − beta) too: most samples are still zero.": (
                lambda beta: np.array([_exponential_variance(beta, False), 1])
            ),
            "Return V first.": lambda beta: _both_variances(beta)[::-1],
        },
    ),
}
