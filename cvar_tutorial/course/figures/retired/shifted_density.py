"""Releases 1.0 to 1.2, chapter 07: importance sampling with a shifted normal density."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from ....checks import Array
from ....plotting import COLOURS, INK, PALE, log_axes, panels
from ...widgets.explorer import Control, explorer


def _shift_error(centre: Array | float) -> Array:
    """The relative standard error of P(ξ > 3), estimated from 1000 draws around `centre`."""
    mean_square = np.exp(np.square(centre)) * norm.sf(3 + centre)
    return np.sqrt((mean_square / norm.sf(3) ** 2 - 1) / 1000)


@explorer(shift=Control("centre", tuple(np.arange(0, 6.5, 0.5)), 1.5))
def shifted_normal(shift: float) -> Figure:
    """A normal density and a shifted copy, beside the error of importance sampling against the
    shift. The error is least when the copy is centred just inside the rare event.
    """
    figure, (left, right) = panels(f"Estimating P(ξ > 3) with draws centred on {shift:g}")
    x = np.linspace(-4, 9, 261)
    left.axvspan(3, 9, color=PALE, alpha=0.4, lw=0, label="the event")
    left.plot(x, norm.pdf(x), color=COLOURS["plain"], label="ρ")
    left.plot(x, norm.pdf(x - shift), color=COLOURS["importance"], label="biasing density")
    left.set(xlim=(-4, 9), ylim=(0, 0.5), xlabel="ξ", ylabel="density", title="the densities")
    left.legend(loc="upper left", ncols=3, columnspacing=1)

    centres = np.linspace(0, 6, 61)
    right.plot(centres, _shift_error(centres), color=COLOURS["importance"])
    right.axhline(_shift_error(0), color=COLOURS["plain"], ls="--", label="sampling from ρ")
    right.plot(shift, _shift_error(shift), "o", color=INK)
    log_axes(right, "y")
    right.set(ylim=(0.04, 1.5), xlabel="centre of the draws")
    right.set_ylabel("relative standard error, M = 1000")
    right.set_yticks([0.05, 0.1, 0.3, 1], ["5%", "10%", "30%", "100%"])
    right.set_title(f"the error: {_shift_error(shift):.0%}, against {_shift_error(0):.0%} from ρ")
    right.legend(loc="upper center")
    return figure
