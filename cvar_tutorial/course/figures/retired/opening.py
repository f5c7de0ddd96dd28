"""The figure that opened chapter 00 in releases 1.0 and 1.1."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ....checks import Array
from ....plotting import COLOURS, PALE, panels, unit_square
from ...widgets.explorer import BETA, explorer
from ..biasing import dots
from ..plate import reduced_model


@cache
def _opening_pool() -> tuple[Array, Array]:
    """Draws, and the share of all draws whose reduced loss is larger."""
    xi = np.random.default_rng(0).random((400_000, 2))
    losses = reduced_model("kappa2", 6).predict(xi)[0]
    return xi, np.argsort(np.argsort(-losses)) / len(xi)


@explorer(beta=BETA)
def where_to_sample(beta: float) -> Figure:
    """Two squares of 300 random inputs. Drawn blindly, few are among the worst, in the corner;
    screened by a cheap model, all of them do.
    """
    figure, (left, right) = panels(f"Two ways to spend 300 simulations, β = {beta:g}")
    xi, rank = _opening_pool()
    tail = rank < 1 - beta
    dots(left, xi[:300][~tail[:300]], PALE, size=6)
    dots(left, xi[:300][tail[:300]], COLOURS["plain"], size=7)
    dots(right, xi[tail][:300], COLOURS["importance"], size=5)
    labels = "first random input ξ₁", "second random input ξ₂"
    unit_square(
        left, f"draw blindly: {tail[:300].sum()} in the worst {100 - 100 * beta:.3g}%", labels
    )
    unit_square(right, f"screen {np.flatnonzero(tail)[299] + 1:,} cheaply, keep 300", labels)
    return figure
