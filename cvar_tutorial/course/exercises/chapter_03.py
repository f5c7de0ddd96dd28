"""The answer keys of chapter 03."""

from typing import Any

import numpy as np

from ...checks import Array
from .checking import Answer, Behaviour, Exercise, numbers, require

_MASS = (4 * np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)) / 24


def _stiffness(lengths: Array, kappa: Array) -> Array:
    rises = np.diff(np.eye(len(lengths) + 1), axis=0)[:, 1:-1]  # of each hat function, on each cell
    return rises.T * (kappa / lengths) @ rises


def _taylor_test(adjoint_gradient: Answer) -> None:
    rng = np.random.default_rng(0)
    A, B = 3 * np.eye(5) + rng.standard_normal((5, 5)), rng.standard_normal((5, 3))
    z, v = rng.standard_normal((2, 3))
    found, solves = _counting_solves(adjoint_gradient, A, B, z)

    def remainder(h: float) -> float:
        before, after = (np.sum(np.linalg.solve(A, B @ x) ** 4) / 4 for x in (z, z + h * v))
        return abs(after - before - h * found @ v)

    if np.allclose(found, _adjoint(A, B, z, A, 3)):
        advice = "The adjoint's matrix is the transpose of A."
    else:
        advice = (
            "The adjoint's load is the derivative of the loss in y. Multiply the adjoint by Bᵀ."
        )
    fall = remainder(1e-4) / remainder(1e-5)
    require(fall > 70, f"The Taylor test's remainder falls {fall:.0f}-fold, not 100-fold. {advice}")
    require(
        solves <= 2,
        f"The gradient is right, but it took {solves} solves, one for each load. "
        "With the adjoint it takes two, however many controls there are.",
    )


def _counting_solves(answer: Answer, A: Array, B: Array, z: Array) -> tuple[Array, int]:
    """The answer's gradient, and the number of loads that np.linalg solved for with A or A.T."""
    solves = 0

    class Counted(np.ndarray):
        def __array_function__(self, function: Any, *call: Any) -> Any:
            nonlocal solves
            result = super().__array_function__(function, *call)
            if function in (np.linalg.solve, np.linalg.inv, np.linalg.pinv):
                solves += result.size // len(A)
            return result

    return numbers(answer(A.view(Counted), B, z), z.shape), solves


def _adjoint(A: Array, B: Array, z: Array, matrix: Array, power: int) -> Array:
    return B.T @ np.linalg.solve(matrix, np.linalg.solve(A, B @ z) ** power)


EXERCISES = {
    "3.1": Exercise(
        lambda gradient, direction, mass: gradient @ mass @ direction,
        [(np.array([1.0, 2, -1]), np.array([0.5, 1, 3]), _MASS)],
        "The rate of change is the L² inner product of the gradient and the direction.",
        {
            "That is the Euclidean product; in L² the mass matrix goes between.": lambda g, d, _: (
                g @ d
            )
        },
    ),
    "3.2": Exercise(
        lambda loss, c: loss / c**2,
        [(0.022, 0.01), (0.5, 2.0)],
        "If y solves the equation with κ = 1, what solves it with κ = κ₀?",
        {"The state scales like 1/κ₀, but the loss is its square.": lambda loss, c: loss / c},
    ),
    "3.3": Exercise(
        lambda x, kappa: _stiffness(np.diff(x), kappa),
        [(np.array([0, 0.1, 0.3, 0.6, 1]), np.array([1.0, 2, 0.5, 3]))],
        "On a cell, a hat function has the derivative ±1 / length. Integrate over that length.",
        {
            "The end nodes have Dirichlet conditions: leave out their rows and columns.": (
                lambda x, kappa: np.diff(np.eye(5)) * (kappa / np.diff(x)) @ np.diff(np.eye(5)).T
            ),
            "The cells differ in length: each block has its own.": (
                lambda x, kappa: _stiffness(np.full(len(kappa), 1 / len(kappa)), kappa)
            ),
            "Two derivatives give 1 / length², but integrating over the cell cancels one.": (
                lambda x, kappa: _stiffness(np.diff(x) ** 2, kappa)
            ),
        },
    ),
    "3.4": Behaviour(
        _taylor_test,
        "Solve for y, then for the adjoint, and multiply the adjoint by B.T.",
        {
            "transpose of A": lambda A, B, z: _adjoint(A, B, z, A, 3),
            "derivative of the loss in y": lambda A, B, z: _adjoint(A, B, z, A.T, 1),
            "took 4 solves": lambda A, B, z: (
                np.linalg.solve(A, B).T @ np.linalg.solve(A, B @ z) ** 3
            ),
        },
    ),
}
