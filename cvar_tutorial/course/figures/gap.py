"""Chapter 14: how a gradient and a Hessian bound the gap to the least CVaR."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ...checks import Array
from ...plotting import ACCENT, GREY, INK, log_axes, panels
from ...risk import value_at_risk
from ..widgets.explorer import Control, explorer

BETA = 0.8
XI = -np.log((np.arange(4000) + 0.5) / 4000)  #: equally likely values of an exponential input
CONTROLS = np.linspace(0.6, 2.6, 201)


@cache
def curves() -> tuple[Array, Array]:
    """The CVaR of (z - xi)^2 / 2 at each of `CONTROLS`, and its slope. The loss has H = 1."""
    values, slopes = [], []
    for z in CONTROLS:
        losses = (z - XI) ** 2 / 2
        tail = losses > value_at_risk(losses, BETA)
        values.append(losses[tail].mean())
        slopes.append((z - XI[tail]).mean())
    return np.array(values), np.array(slopes)


@explorer(z=Control("control z", (0.8, 1.0, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2.0, 2.4), 1.0))
def estimated_gap(z: float) -> Figure:
    """The CVaR against the control, and a parabola that touches it from below. The parabola's
    lowest point gives an estimated gap, which is never less than the true gap.
    """
    values, slopes = curves()
    here = np.abs(CONTROLS - z).argmin()
    true_gaps, estimates = values - values.min(), slopes**2 / 2
    title = (
        f"β = {BETA}, z = {z:g}: estimated gap {estimates[here]:.3f}, true {true_gaps[here]:.3f}"
    )
    figure, (left, right) = panels(title)

    parabola = values[here] + slopes[here] * (CONTROLS - z) + (CONTROLS - z) ** 2 / 2
    lowest = values[here] - estimates[here]
    left.plot(CONTROLS, values, color=INK, label="CVaR")
    left.plot(CONTROLS, parabola, "--", color=ACCENT, label="mean loss of the tail at z")
    left.plot([z, z - slopes[here]], [lowest, lowest], ":", color=GREY)
    left.plot(
        [z, z],
        [lowest, values[here]],
        color=ACCENT,
        lw=4,
        solid_capstyle="butt",
        label="estimated gap",
    )
    left.plot(z, values[here], "o", color=INK)
    left.set(xlim=(0.6, 2.6), ylim=(0, 3.8), xlabel="control", ylabel="loss")
    left.set_title("a parabola below the CVaR")
    left.legend(loc="upper center")

    right.plot(CONTROLS, estimates, color=ACCENT, label="estimated")
    right.plot(CONTROLS, true_gaps, color=INK, label="true")
    right.axvline(z, color=GREY, lw=1)
    log_axes(right, "y")
    right.set(xlim=(0.6, 2.6), ylim=(1e-3, 5), xlabel="control", ylabel="gap")
    right.set_title("both gaps, at every control")
    right.legend(loc="lower right")
    return figure
