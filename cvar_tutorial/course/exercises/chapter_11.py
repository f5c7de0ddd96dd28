"""The answer keys of chapter 11."""

import numpy as np

from ...checks import Array
from ...risk import cvar, value_at_risk
from .checking import Answer, Behaviour, Exercise, numbers, require

_ORDERS = np.array([1.0, 2.0])
_DEMANDS = np.array([[0.5, 3.0], [2.0, 1.0], [0.2, 0.4]])
_SIZE = 3000
_LEAST_COVERAGE = 0.915  #: four standard errors below 95%, in 600 samples
_MOST_WIDTH = 2  #: times the width of the normal interval, so that a cautious answer passes
_GRADIENTS = [np.array([0.03, 0.11, 0.05, 0.08]), np.array([-0.2, 0.5, 0.4]), np.array([0.1, 0.1])]


def _stock_gradient(z: Array, xi: Array, shortage: float = 4) -> Array:
    return np.where(z > xi, 1, shortage) * (z - xi)


def _covers(interval: Answer) -> None:
    """An exponential loss with mean m has CVaR m (1 - log(1 - beta))."""
    rng = np.random.default_rng(0)
    held = []
    widths = []
    for beta, mean in [(0.8, 1.0), (0.9, 300.0)] * 300:
        low, high = numbers(interval(rng.exponential(mean, _SIZE), beta), (2,), "The interval")
        require(low <= high, "Return the lower end first.")
        held.append(low <= mean * (1 - np.log(1 - beta)) <= high)
        standard_error = mean * np.sqrt((2 / (1 - beta) - 1) / _SIZE)
        widths.append((high - low) / (2 * 1.96 * standard_error))
    share = f"It contained the true CVaR in {np.mean(held):.0%} of {len(held)} samples"
    require(np.mean(held) > 0.6, f"{share}. Is it centred on CVaR, and scaled by 1 − β?")
    require(
        np.mean(held) > _LEAST_COVERAGE,
        f"{share}, so it is too short. The number of samples above the true VaR is random too.",
    )
    require(
        np.median(widths) < _MOST_WIDTH,
        f"It is {np.median(widths):.2g} times as wide as necessary, which is too wide. "
        "The error of a mean of M values falls like 1/√M.",
    )


def _around(losses: Array, beta: float, scattered: Array, count: int) -> Array:
    return cvar(losses, beta) + np.array([-1.96, 1.96]) * scattered.std() / count**0.5


def _tail_only(losses: Array, beta: float) -> Array:
    tail = losses[losses > value_at_risk(losses, beta)]
    return _around(losses, beta, tail, len(tail))


EXERCISES = {
    "11.1": Exercise(
        _stock_gradient,
        [(_ORDERS, _DEMANDS)],
        "Each product has its own entry: z − ξ for a surplus, and four times that for a shortage.",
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
            "eps is a distance between losses, so it changes too.": (
                lambda step, eps, c: np.array([step / c, eps])
            ),
            "The gradient grows by that factor, so the step size must shrink.": (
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
    "11.4": Exercise(
        lambda gradient: np.ptp(gradient) / 2,
        [(gradient,) for gradient in _GRADIENTS],
        "Find the best pair: one asset to sell, and one to buy.",
        {
            "You pay twice: for the sale, and for the purchase.": np.ptp,
            "The shares must sum to 1, so every purchase needs a sale.": (
                lambda gradient: np.abs(gradient).max()
            ),
            "The best trade uses only two assets, so the mean does not matter.": (
                lambda gradient: np.abs(gradient - gradient.mean()).max()
            ),
        },
    ),
}
