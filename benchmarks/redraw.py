"""Each explorer's redraw beside a bare two-panel matplotlib redraw, as a ratio in one run.

Every control is moved to positions not seen before, through the real widget.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from cvar_tutorial.course.explorer import Explorer
from cvar_tutorial.course.figures import descent, plate, studies, tails, variance
from cvar_tutorial.course.style import png


def bare() -> None:
    figure, x = Figure(figsize=(9.2, 3.9), dpi=100), np.linspace(0, 1, 200)
    for ax in figure.subplots(1, 2):
        ax.plot(x, x**2)
        ax.set(xlabel="x", ylabel="y", title="title")
    png(figure)


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


if __name__ == "__main__":
    names = vars(tails) | vars(plate) | vars(descent) | vars(variance) | vars(studies)
    ratios = []
    bare()
    for name, explorer in names.items():
        if not isinstance(explorer, Explorer):
            continue
        times = []
        for control in explorer.widget().children[0].children:
            home = control.index
            for index in [i for i in range(len(control.options)) if 0 < abs(i - home) < 3][:3]:
                times.append((seconds(partial(setattr, control, "index", index)), seconds(bare)))
            control.index = home
        (ours, plain), worst = np.median(times, axis=0), np.max(times)
        ratios.append(ours / plain)
        kind = "runs an optimisation" if explorer.slow else ""
        print(
            f"{name:17}{ours:6.2f} s, bare {plain:.2f} s, {ratios[-1]:5.1f}×,",
            f"worst {worst:4.1f} s {kind}",
        )
    print(f"median over {len(ratios)} explorers: {np.median(ratios):.2f}×")
