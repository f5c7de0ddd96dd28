"""The answer keys of chapter 02."""

import numpy as np
from scipy.integrate import quad

from ...risk import smooth_plus, smoothed_cvar
from .checking import Answer, Behaviour, Exercise, numbers, require


def _uniform_bias(width: float, beta: float, eps: float) -> float:
    area = quad(lambda x: smooth_plus(x, eps) - max(x, 0), -eps / 2, eps / 2, points=[0])[0]
    return area / width / (1 - beta)


def _try_width(largest_eps: Answer) -> None:
    """Any width passes if it is safe, and not below what the weaker of the two bounds allows."""
    for beta, tolerance in [(0.9, 1e-3), (0.99, 1e-4), (0.5, 0.2)]:
        eps = float(numbers(largest_eps(beta, tolerance), ()))
        case = f"For beta = {beta} and tolerance = {tolerance}, your eps is {eps:.3g}."
        allowed = min(32 * (1 - beta) * tolerance / 3, 2 * tolerance)
        require(
            eps >= allowed * (1 - 1e-6),
            f"{case} Both bounds allow a larger one. Set a bound equal to the tolerance.",
        )
        worst_bias = smoothed_cvar([0.0], beta, eps)  # no distribution has more than a constant
        require(
            worst_bias <= tolerance * (1 + 1e-6),
            f"{case} A constant loss then has the bias {worst_bias:.3g}, above the tolerance. "
            "The bounds are 3 eps / (32 (1 − beta)) and eps / 2.",
        )


EXERCISES = {
    "2.1": Exercise(
        lambda x, eps: smooth_plus(x, eps, 1),
        [(np.array([-1, -0.1, 0, 0.2, 1]), 0.5), (np.array([-0.5, 0.3]), 2.0)],
        "Differentiate eps (u³ − u⁴/2) with du/dx = 1/eps.",
        {
            "The polynomial holds only inside the window: clip u to [0, 1].": (
                lambda x, eps: (x / eps + 0.5) ** 2 * (2 - 2 * x / eps)
            ),
            "The chain rule's du/dx = 1/eps cancels the eps in front.": (
                lambda x, eps: eps * smooth_plus(x, eps, 1)
            ),
        },
    ),
    "2.2": Behaviour(
        _try_width,
        "Set a bound on the bias equal to the tolerance, and solve for eps.",
        {
            "above the tolerance": lambda beta, tolerance: 32 * tolerance / 3,
            "allow a larger one": lambda beta, tolerance: 3 * (1 - beta) * tolerance / 32,
        },
    ),
    "2.3": Exercise(
        _uniform_bias,
        [(1.0, 0.9, 0.1), (5.0, 0.5, 2.0)],
        "Integrate g(x) − x⁺ over the window, and multiply by the density of the losses.",
        {
            "That is an upper bound on the bias. The exact value is much smaller.": (
                lambda width, beta, eps: 3 * eps / (32 * (1 - beta))
            ),
            "That is half of it: the gap lies on both sides of the corner.": (
                lambda width, beta, eps: _uniform_bias(width, beta, eps) / 2
            ),
            "The density of the losses is 1 / width.": lambda _, b, eps: _uniform_bias(1, b, eps),
            "The expectation is divided by 1 − beta.": lambda w, _, eps: _uniform_bias(w, 0, eps),
        },
    ),
}
