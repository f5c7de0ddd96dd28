"""The answer keys of the exercises, with the mistakes that each one recognises."""

import numpy as np

from .. import checks
from ..checks import Array
from ..optimize import iterate
from ..problem import Problem
from ..risk import cvar, smooth_plus, value_at_risk
from ..run import Budget
from ..sampling import PlainSampler, Setup
from .checking import Answer, Exercise
from .examples import depot_problem

_rng = np.random.default_rng(0)
_ROWS, _SLOPES = _rng.standard_normal((6, 2)) + 1, np.array([0, 1, 1, 0.5, 0, 1])
_LOSSES, _ATOM = np.array([1.0, 2, 3, 10]), np.array([0.0] * 9 + [10])
_APPROX, _BOUND = np.arange(10.0), np.array([0, 0, 5, 0, 4.5, 0.5, 0.2, 2, 0.5, 0.5])
_MASS = (4 * np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)) / 24
_SNAPSHOTS = _rng.standard_normal((5, 4))
_ORDERS, _DEMANDS = np.array([1.0, 2.0]), np.array([[0.5, 3.0], [2.0, 1.0], [0.2, 0.4]])


def _loans_var(p: float, beta: float) -> float:
    return value_at_risk([0, 1, 2], beta, [(1 - p) ** 2, 2 * p * (1 - p), p**2])


def _next_size(terms: Array, allowed: float, ddof: int = 1) -> float:
    return max(len(terms), np.ceil(terms.var(axis=0, ddof=ddof).sum() / allowed))


def _algorithm_1(problem: Problem, beta: float, iterations: int, max_growth: float = 2) -> Array:
    sampler = PlainSampler(Setup(problem, beta, 1e-4, np.random.default_rng(0), Budget()))
    steps = iterate(sampler, problem.z0, step=0.2, theta=0.5, size=10, max_growth=max_growth)
    return [next(steps)[0] for _ in range(iterations)][-1]


def _leftover(snapshots: Array, size: int) -> Array:
    return np.linalg.svd(snapshots, compute_uv=False)[size:]


def _mixture(scores: Array, share: float) -> Array:
    return share + (1 - share) * scores / scores.mean()


def _stock_gradient(z: Array, xi: Array, shortage: float = 4) -> Array:
    return np.where(z > xi, 1, shortage) * (z - xi)


EXERCISES = {
    "1.1": Exercise(
        cvar,
        [(_LOSSES, 0.6), (_ATOM, 0.8), (-_LOSSES, 0.5)],
        "Evaluate the formula with t equal to each loss in turn, and keep the smallest value.",
        {
            "That is the mean of the losses at or above VaR, which takes the whole atom at VaR.": (
                lambda x, beta: x[x >= value_at_risk(x, beta)].mean()
            ),
            "That is the best t, which is VaR. Return the formula's value there.": value_at_risk,
        },
    ),
    "1.2": Exercise(
        _loans_var,
        [(0.04, 0.95), (0.01, 0.95), (0.3, 0.95), (0.1, 0.95)],
        "The total is 0, 1 or 2. Find the first whose cumulative probability reaches beta.",
        {
            "That adds the two loans' own VaRs, but the VaR of a sum is not the sum of the VaRs.": (
                lambda p, beta: 2 * (p > 1 - beta)
            )
        },
    ),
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
    "2.2": Exercise(
        lambda beta, tolerance: 32 * (1 - beta) * tolerance / 3,
        [(0.9, 1e-3), (0.99, 1e-4)],
        "Set the bound 3 eps / (32 (1 − beta)) equal to the tolerance.",
        {"The gap in g is divided by 1 − beta in CVaR.": lambda beta, tol: 32 * tol / 3},
    ),
    "3.1": Exercise(
        lambda gradient, direction, mass: gradient @ mass @ direction,
        [(np.array([1.0, 2, -1]), np.array([0.5, 1, 3]), _MASS)],
        "The slope is the L² inner product of the gradient and the direction.",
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
    "4.1": Exercise(
        lambda terms, length, theta: _next_size(terms, (theta * length) ** 2),
        [(_ROWS, 0.1, 0.5), (_ROWS, 0.3, 0.2), (_ROWS, 50.0, 0.5)],
        "Divide the sample variance by (theta × length)², round up, and never go below M.",
        {
            "The sample variance divides by M − 1, not M.": (
                lambda terms, length, theta: _next_size(terms, (theta * length) ** 2, ddof=0)
            ),
            "theta is squared too.": lambda terms, r, theta: _next_size(terms, theta * r**2),
        },
    ),
    "4.2": Exercise(
        _algorithm_1,
        [(depot_problem(), 0.8, 1), (depot_problem(), 0.8, 12), (depot_problem(True), 0.9, 12)],
        "Draw once an iteration, divide by 1 − beta, and test against the projected step.",
        {
            "The sample size never grew: update it with the norm test.": (
                lambda problem, beta, iterations: _algorithm_1(problem, beta, iterations, 1)
            ),
            "The fence was ignored: apply problem.project after each step.": (
                lambda _, beta, iterations: _algorithm_1(depot_problem(), beta, iterations)
            ),
        },
    ),
    "5.1": Exercise(
        lambda g, beta: (
            np.vstack([g / (1 - beta), np.zeros((round(6 * beta / (1 - beta)), 2))])
            .var(axis=0)
            .sum()
        ),
        [(_ROWS, 0.9), (_ROWS, 0.5)],
        "Take the mean squared norm over 1 − beta, minus the squared norm of the mean.",
        {
            "That is the variance within the tail, without the other samples' zeros.": (
                lambda g, beta: g.var(axis=0).sum()
            ),
            "Only the first term is divided by 1 − beta.": (
                lambda g, beta: g.var(axis=0).sum() / (1 - beta)
            ),
        },
    ),
    "5.2": Exercise(
        lambda beta, theta: (1 / (1 - beta) - 1) / theta**2,
        [(0.99, 0.5), (0.5, 0.2)],
        "With one gradient a, (11) is |a|² / (1 − beta) − |a|², and the signal is |a|².",
        {
            "The second term of (11) is missing.": lambda beta, theta: 1 / (1 - beta) / theta**2,
            "The norm test has theta squared.": lambda beta, theta: beta / (1 - beta) / theta,
        },
    ),
    "6.1": Exercise(
        lambda snapshots, size: np.linalg.norm(_leftover(snapshots, size)),
        [(_SNAPSHOTS, 1), (_SNAPSHOTS, 2)],
        "Project the rows onto the first `size` right singular vectors, and measure what is left.",
        {
            "That is the squared error.": lambda s, size: np.sum(_leftover(s, size) ** 2),
            "That is only the first neglected mode.": lambda s, size: _leftover(s, size)[0],
        },
    ),
    "6.2": Exercise(
        lambda norm, delta: (norm + delta) ** 2 / 2 - norm**2 / 2,
        [(2.0, 0.1), (0.0, 0.3)],
        "The true state's norm is at most norm + delta. How much larger can its loss be?",
        {"That is the first-order part, and claims no error at norm = 0.": lambda n, d: n * d},
    ),
    "7.1": Exercise(
        lambda slopes, gradients, w, beta: w * slopes @ gradients / (6 * (1 - beta)),
        [(_SLOPES, _ROWS, 0.13, 0.9), (_SLOPES, _ROWS, 0.7, 0.5)],
        "Average w g′ ∇f / (1 − beta) over all the accepted samples.",
        {
            "The weight w is missing, or was normalised away.": (
                lambda s, g, w, beta: s @ g / (6 * (1 - beta))
            ),
            "The weight is ρ over the biasing density, which is w and not 1/w.": (
                lambda s, g, w, beta: s @ g / (6 * (1 - beta) * w)
            ),
        },
    ),
    "7.2": Exercise(
        lambda approx, bound, beta: approx + bound >= value_at_risk(approx - bound, beta),
        [(_APPROX, _BOUND, 0.8), (_APPROX, _BOUND, 0.6)],
        "Compare each draw's highest possible loss with the lowest possible VaR.",
        {
            "That is (14), which ignores the error bound.": (
                lambda approx, _, beta: approx >= value_at_risk(approx, beta)
            ),
            "The threshold is uncertain too: take the VaR of approx − bound.": (
                lambda approx, bound, beta: approx + bound >= value_at_risk(approx, beta)
            ),
        },
    ),
    "8.1": Exercise(
        lambda p, w: (1 + p) / (w + p),
        [(0.01, 0.01), (0.5, 0.5), (0.05, 0.2)],
        "For a pool of N draws, count the states and the adjoints that each algorithm solves.",
        {"That counts states only. Both algorithms also solve p N adjoints.": lambda p, w: 1 / w},
    ),
    "8.2": Exercise(
        lambda ratio: ratio**2,
        [(3.0,), (0.5,)],
        "Late in a run the error is proportional to solves to the power −1/2.",
        {
            "The error falls like the square root of the cost, so cost is the square.": np.sqrt,
            "Cost is not proportional to 1 / error.": lambda ratio: ratio,
        },
    ),
    "9.1": Exercise(
        lambda mu, big: np.array([2, big - mu]) / (big + mu),
        [(1.0, 4.0), (0.1, 2.0)],
        "At the best step the two branches meet: 1 − step mu = step L − 1.",
        {"1/L is safe, but not the best.": lambda mu, big: np.array([1 / big, 1 - mu / big])},
    ),
    "9.2": Exercise(
        lambda beta, size: np.sqrt(beta / ((1 - beta) * size)),
        [(0.9, 1000), (0.99, 1000)],
        "The count of hits is binomial with success probability 1 − beta.",
        {
            "That is the absolute error. Divide by the true value, 1 − beta.": (
                lambda beta, size: np.sqrt(beta * (1 - beta) / size)
            )
        },
    ),
    "10.1": Exercise(
        lambda scores, share: 1 / _mixture(scores, share),
        [(np.array([0.0, 1, 2, 9]), 0.2), (np.array([3.0, 3]), 0.5)],
        "The weight is the old probability, 1/N, over the new one.",
        {"That is the density ratio upside down: a favoured draw gets a small weight.": _mixture},
    ),
    "10.2": Exercise(
        lambda pool, full, reduced: pool.mean() + full.mean() - reduced.mean(),
        [(_APPROX, _LOSSES, _LOSSES + 0.3)],
        "Start from the pool's mean and add the mean error seen on the paired samples.",
        {
            "The correction has the wrong sign.": lambda p, f, r: p.mean() - (f - r).mean(),
            "Without the correction, the model's bias stays.": lambda p, f, r: p.mean(),
        },
    ),
    "11.1": Exercise(
        _stock_gradient,
        [(_ORDERS, _DEMANDS)],
        "Each product has its own entry: z − ξ when overstocked, four times that when short.",
        {
            "A shortage costs four times as much.": lambda z, xi: _stock_gradient(z, xi, 1),
            "Check the sign for a shortage: ordering more lowers that loss.": (
                lambda z, xi: _stock_gradient(z, xi, -4)
            ),
        },
    ),
    "11.2": Exercise(
        lambda step, eps, c: np.array([step / c, eps * c]),
        [(0.5, 1e-4, 1000.0), (10.0, 1e-3, 0.01)],
        "eps has the units of the loss; the step has those of z² / loss.",
        {
            "eps is a width on the loss axis, so it scales too.": (
                lambda step, eps, c: np.array([step / c, eps])
            ),
            "The gradient grows by c, so the step must shrink.": (
                lambda step, eps, c: np.array([step * c, eps * c])
            ),
        },
    ),
}


def check(exercise: str, answer: Answer) -> None:
    """Try a function against the key of an exercise such as "2.1", and print the verdict."""
    print(EXERCISES[checks.choice("exercise", exercise, EXERCISES)].verdict(answer))
