"""The answer keys of chapter 01."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...checks import Array
from ...risk import cvar, value_at_risk
from .checking import Answer, Behaviour, Exercise, require

_LOSSES = np.array([1.0, 2, 3, 10])
_ATOM = np.array([0.0] * 9 + [10])
_OFF_ANY_GRID = np.array([-100.0, np.exp(1) / 100, np.pi / 100, 0.1, 0.3])


def _loans_var(p: float, beta: float) -> float:
    return value_at_risk([0, 1, 2], beta, [(1 - p) ** 2, 2 * p * (1 - p), p**2])


def _tail_shares(losses: Array, probabilities: Array, beta: float) -> Array:
    """CVaR is linear in the losses while their order holds. The shares are its derivatives."""
    nudged = [cvar(losses + 0.25 * unit, beta, probabilities) for unit in np.eye(len(losses))]
    return ((np.array(nudged) - cvar(losses, beta, probabilities)) / 0.25).round(10)


def _whole_atom(losses: Array, probabilities: Array, beta: float) -> Array:
    kept = probabilities * (losses >= value_at_risk(losses, beta, probabilities))
    return kept / kept.sum()


def _loan_cvar(p: float, levels: Array) -> Array:
    return np.minimum(p / (1 - levels), 1)


def _curves_of(picture: Any) -> list[Array]:
    """The points of each line of a figure, or of an axes' figure, that lie at levels below 1."""
    figure: Any = getattr(picture, "figure", None)
    require(isinstance(figure, Figure), "Return the figure that holds your plot.")
    if figure.canvas.manager:  # pyplot made it, and would display it at the end of the cell
        from matplotlib import pyplot

        pyplot.close(figure)
    curves = [np.asarray(line.get_xydata()) for ax in figure.axes for line in ax.lines]
    return [points[points[:, 0] < 1] for points in curves if len(points) >= 10]


def _try_loan_figure(draw: Answer) -> None:
    """Any figure passes if one of its lines is the CVaR, at levels of the reader's choice."""
    for p in (0.04, 0.3):
        curves = _curves_of(draw(p))
        require(bool(curves), "I found no line with ten points or more. Draw it with ax.plot.")
        right = [c for c in curves if np.allclose(c[:, 1], _loan_cvar(p, c[:, 0]), rtol=1e-3)]
        levels, values = (right or curves)[0].T
        covered = len(levels) > 0 and levels.min() <= 0.501 and levels.max() >= 0.989
        require(covered, "The horizontal axis must show levels from 0.5 or less to 0.99 or more.")
        if not right:
            _explain_loan_curve(p, levels, values)


def _explain_loan_curve(p: float, levels: Array, values: Array) -> None:
    require(not np.isin(values, (0, 1)).all(), "That curve is VaR. CVaR is the mean of the tail.")
    require(values.max() <= 1 + 1e-9, "CVaR cannot exceed the largest loss, which is 1.")
    require(not np.allclose(values, _loan_cvar(0.04, levels)), "The curve does not change with p.")
    expected = _loan_cvar(p, levels)
    i = np.argmin(np.isclose(values, expected, rtol=1e-3))
    require(
        False,
        f"For p = {p} and beta = {levels[i]:.3g}, CVaR is {expected[i]:.3g}, but your curve has "
        f"{values[i]:.3g}. Which fraction of the tail has loss 1?",
    )


def _figure_of(curve: Answer) -> Answer:
    """An answer to exercise 1.4 that plots `curve(p, levels)`."""

    def draw(p: float) -> Figure:
        levels = np.linspace(0.01, 0.99, 50)
        figure = Figure()
        figure.add_subplot().plot(levels, curve(p, levels))
        return figure

    return draw


_TABLE = np.array([3.0, 10, 1, 7, 2]), np.array([0.2, 0.05, 0.4, 0.1, 0.25])

EXERCISES = {
    "1.1": Exercise(
        cvar,
        [(_LOSSES, 0.6), (_ATOM, 0.8), (-_LOSSES, 0.5), (_OFF_ANY_GRID, 0.5)],
        "Evaluate the formula with t equal to each loss in turn, and keep the smallest value. "
        "A grid of other values of t can miss the minimum.",
        {
            "That is the mean of the losses at or above VaR, which takes the whole atom at VaR.": (
                lambda x, beta: x[x >= value_at_risk(x, beta)].mean()
            ),
            "That is the mean of the losses above VaR. Part of the atom at VaR is in the tail.": (
                lambda x, beta: x[x > value_at_risk(x, beta)].mean()
            ),
            "The expectation in (2) is divided by 1 − beta.": (
                lambda x, beta: min(t + np.maximum(x - t, 0).mean() for t in x)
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
            "The shares are in sorted order. Put each back at the position of its loss.": (
                lambda x, p, beta: _tail_shares(x, p, beta)[np.argsort(-x)]
            ),
            "Those are the shares of the smallest losses. Start from the largest.": (
                lambda x, p, beta: _tail_shares(-x, p, beta)
            ),
        },
    ),
    "1.4": Behaviour(
        _try_loan_figure,
        "Make a figure with plt.subplots, call ax.plot(levels, cvars), and return the figure.",
        {
            "That curve is VaR": _figure_of(lambda p, beta: beta > 1 - p),
            "cannot exceed the largest loss": _figure_of(lambda p, beta: p / (1 - beta)),
            "does not change with p": _figure_of(lambda _, beta: _loan_cvar(0.04, beta)),
            "CVaR is 0.0404, but": _figure_of(lambda p, beta: p * beta),
        },
    ),
}
