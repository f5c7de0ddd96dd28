"""The answer keys of chapter 11."""

import numpy as np

from ...checks import Array
from ...risk import cvar, value_at_risk
from .checking import Answer, Behaviour, Exercise, numbers, require

_ORDERS = np.array([1.0, 2.0])
_DEMANDS = np.array([[0.5, 3.0], [2.0, 1.0], [0.2, 0.4]])


def _stock_gradient(z: Array, xi: Array, shortage: float = 4) -> Array:
    return np.where(z > xi, 1, shortage) * (z - xi)


def _covers(interval: Answer) -> None:
    """An exponential loss with mean m has CVaR m (1 - log(1 - beta))."""
    rng, held = np.random.default_rng(0), []
    for beta, mean in [(0.8, 1.0), (0.9, 300.0)] * 300:
        low, high = numbers(interval(rng.exponential(mean, 3000), beta), (2,), "The interval")
        held.append(low <= mean * (1 - np.log(1 - beta)) <= high)
    share = f"It held the true CVaR in {np.mean(held):.0%} of {len(held)} samples"
    require(np.mean(held) > 0.6, f"{share}. Is it centred on CVaR, and scaled by 1 − β?")
    require(np.mean(held) > 0.915, f"{share}: too short. The number of bad cases varies too.")
    require(np.mean(held) < 0.985, f"{share}: too wide. The error of a mean shrinks like 1/√M.")


def _around(losses: Array, beta: float, scattered: Array, count: int) -> Array:
    return cvar(losses, beta) + np.array([-1.96, 1.96]) * scattered.std() / count**0.5


def _tail_only(losses: Array, beta: float) -> Array:
    tail = losses[losses > value_at_risk(losses, beta)]
    return _around(losses, beta, tail, len(tail))


EXERCISES = {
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
            "The gradient grows by that factor, so the step must shrink.": (
                lambda step, eps, c: np.array([step * c, eps * c])
            ),
        },
    ),
    "11.3": Behaviour(
        _covers,
        "Return two numbers, the lower first.",
        {
            "too short": _tail_only,
            "too wide": lambda losses, beta: _around(losses, beta, losses, 1),
            "scaled by 1 − β": lambda losses, beta: _around(losses, beta, losses, len(losses)),
        },
    ),
}
