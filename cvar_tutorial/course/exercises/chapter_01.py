"""The answer keys of chapter 01."""

import numpy as np

from ...checks import Array
from ...risk import cvar, value_at_risk
from .checking import Exercise

_LOSSES = np.array([1.0, 2, 3, 10])
_ATOM = np.array([0.0] * 9 + [10])


def _loans_var(p: float, beta: float) -> float:
    return value_at_risk([0, 1, 2], beta, [(1 - p) ** 2, 2 * p * (1 - p), p**2])


def _tail_shares(losses: Array, probabilities: Array, beta: float) -> Array:
    """CVaR is linear in the losses while their order holds, and the shares are its slopes."""
    nudged = [cvar(losses + 0.25 * unit, beta, probabilities) for unit in np.eye(len(losses))]
    return ((np.array(nudged) - cvar(losses, beta, probabilities)) / 0.25).round(10)


def _whole_atom(losses: Array, probabilities: Array, beta: float) -> Array:
    kept = probabilities * (losses >= value_at_risk(losses, beta, probabilities))
    return kept / kept.sum()


_TABLE = np.array([3.0, 10, 1, 7, 2]), np.array([0.2, 0.05, 0.4, 0.1, 0.25])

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
        [
            (0.04, 0.95),
            (0.01, 0.95),
            (0.3, 0.95),
            (0.1, 0.95),
            (0.3, 0.45),
            (0.5, 0.25),
            (0.5, 0.75),
        ],
        "The total is 0, 1 or 2. Find the first whose cumulative probability reaches beta.",
        {
            "That adds the two loans' own VaRs, but the VaR of a sum is not the sum of the VaRs.": (
                lambda p, beta: 2 * (p > 1 - beta)
            ),
            "A cumulative probability of exactly beta is enough: the definition has ≥, not >.": (
                lambda p, beta: int((1 - p) ** 2 <= beta) + int(1 - p**2 <= beta)
            ),
            "Neither fails with probability (1 − p)²; 1 − 2p counts a double failure twice.": (
                lambda p, beta: int(1 - 2 * p < beta) + int(1 - p**2 < beta)
            ),
        },
    ),
    "1.3": Exercise(
        _tail_shares,
        [(*_TABLE, 0.8), (*_TABLE, 0.97), (*_TABLE, 0.3)],
        "Fill a tail of probability 1 − beta from the worst loss down, and divide by 1 − beta.",
        {
            "That takes the whole atom at VaR, and only part of it fits.": _whole_atom,
            "Those add up to 1 − beta. Divide by it.": (
                lambda x, p, beta: (1 - beta) * _tail_shares(x, p, beta)
            ),
            "The shares are in sorted order. Put each back in its own loss's place.": (
                lambda x, p, beta: _tail_shares(x, p, beta)[np.argsort(-x)]
            ),
        },
    ),
}
