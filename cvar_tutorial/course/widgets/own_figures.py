"""Calling a reader's own drawing function, which may use pyplot."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .controls import name_of


def figure_from(returned: Any, function: Any) -> Figure:
    """The figure that a function returned. Axes, as pandas and seaborn return, will do too."""
    figure = returned if isinstance(returned, Figure) else getattr(returned, "figure", None)
    if not isinstance(figure, Figure):
        what = "nothing" if returned is None else f"a {type(returned).__name__}"
        raise TypeError(
            f"{name_of(function)}() must return a matplotlib figure, but it returned {what}. "
            "End it with `return figure`, or with `return plt.gcf()`"
        )
    return figure


@contextmanager
def pyplot_figures_closed() -> Iterator[None]:
    """Keep pyplot from showing, or holding on to, the figures that are made meanwhile."""
    pyplot: Any = sys.modules.get("matplotlib.pyplot")
    before = set(pyplot.get_fignums()) if pyplot else set()
    if pyplot:
        show = pyplot.show
        pyplot.show = lambda *args, **kwargs: None
    try:
        yield
    finally:
        if pyplot:
            pyplot.show = show
        if pyplot := sys.modules.get("matplotlib.pyplot"):  # the function may have imported it
            for number in set(pyplot.get_fignums()) - before:
                pyplot.close(number)


@contextmanager
def pyplot_in_background() -> Iterator[None]:
    """In interactive mode, any widget's message would show and close a half-drawn figure."""
    interactive = matplotlib.is_interactive()
    matplotlib.interactive(False)
    try:
        with pyplot_figures_closed():
            yield
    finally:
        matplotlib.interactive(interactive)
