"""Release 1.0, chapter 06: the POD modes of the plate."""

import numpy as np
from matplotlib.figure import Figure

from ....checks import Array
from ....pde.basis import pod
from ....plotting import described, panels, unit_square
from ..plate import on_plate


@described
def pod_modes(snapshots: Array) -> Figure:
    """The first three POD modes as maps on the plate, each finer than the one before."""
    figure, axes = panels(f"The first three POD modes of {len(snapshots)} snapshots", columns=3)
    for number, (ax, mode) in enumerate(zip(axes, pod(snapshots, 0).T, strict=False), 1):
        mode = on_plate(mode / mode[np.abs(mode).argmax()])
        ax.imshow(mode.T, origin="lower", extent=(0, 1, 0, 1), cmap="RdBu_r", vmin=-1, vmax=1)
        unit_square(ax, f"mode {number} (red +, blue −)", ("x₁", "x₂"))
    return figure
