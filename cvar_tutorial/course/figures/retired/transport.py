"""Release 1.2, chapter 13: the random inputs of the transport problem."""

import numpy as np
from matplotlib.figure import Figure

from ....plotting import GREY, INK, described, panels, unit_square
from ...examples import transport
from ..transport import draw_pumps


@described
def random_inputs() -> Figure:
    """Two draws of the sources and the wind, with the nine pumps, and draws of the diffusivity."""
    xi = np.random.default_rng(3).uniform(-1, 1, (8, transport.INPUTS))
    ticks = np.linspace(0, 1, 201)
    figure, axes = panels(
        "The random inputs of the transport problem (rings: the pumps)", columns=3
    )
    figure.subplots_adjust(wspace=0.5)
    x1, x2 = np.meshgrid(*[np.linspace(0.08, 0.86, 5)] * 2)
    for j, ax in enumerate(axes[:2]):
        sources = transport.sources(ticks, xi[[j]])[0]
        ax.imshow(sources.T, origin="lower", extent=(0, 1, 0, 1), cmap="Oranges", vmin=0, vmax=2.5)
        uniform, spreading = transport.wind(xi[[j]])[0]
        wind = uniform + spreading * (1 - x1), spreading * x2
        ax.quiver(x1, x2, *wind, color=GREY, scale=90, width=0.006)
        draw_pumps(ax, np.zeros(len(transport.PUMPS)), INK)
        unit_square(ax, f"draw {j + 1}: sources and wind", ("x₁", "x₂"))
    axes[2].plot(ticks, transport.diffusivity(ticks, xi).T, color=GREY, lw=1)
    axes[2].set(xlim=(0, 1), xlabel="x₁", ylabel="κ", title="diffusivity: 8 draws")
    axes[2].set_box_aspect(1)
    return figure
