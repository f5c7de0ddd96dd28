"""Calling a reader's own drawing function, which may use pyplot and the notebook's variables."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from types import CodeType
from typing import Any

import matplotlib
from matplotlib.figure import Figure

PACKAGE = __name__.partition(".")[0]


def plain_function(function: Any) -> Any:
    """The function inside a `functools.partial` or a decorator."""
    return inspect.unwrap(function.func if isinstance(function, partial) else function)


def name_of(function: Any) -> str:
    return getattr(plain_function(function), "__name__", type(function).__name__)


def is_readers_own(function: Any) -> bool:
    module = getattr(plain_function(function), "__module__", None) or ""
    return module.partition(".")[0] != PACKAGE


def figure_from(returned: Any, function: Any) -> Figure:
    """The figure that a function returned. Axes, as pandas and seaborn return, will do too."""
    figure = returned if isinstance(returned, Figure) else getattr(returned, "figure", None)
    if not isinstance(figure, Figure):
        what = "nothing" if returned is None else f"an object of type {type(returned).__name__}"
        raise TypeError(
            f"{name_of(function)}() must return a matplotlib figure, but it returned {what}. "
            "End it with `return figure`, or with `return plt.gcf()`"
        )
    return figure


def mentions_a_variable_of(function: Any, cell: str) -> bool:
    """Whether a cell's text names a variable that the function, or one that it calls, reads."""
    function = plain_function(function)
    namespace = getattr(function, "__globals__", {})
    variables: set[str] = set()
    unread = [function.__code__] if namespace else []
    while unread:
        code = unread.pop()
        unread += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        for name in set(code.co_names) - variables:
            if name in namespace and not inspect.ismodule(namespace[name]):
                variables.add(name)
                if inspect.isfunction(namespace[name]) and namespace[name].__globals__ is namespace:
                    unread.append(namespace[name].__code__)
    return not variables.isdisjoint(re.findall(r"\w+", cell))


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
        pyplot = sys.modules.get("matplotlib.pyplot")  # the function may have imported it
        if pyplot:
            for number in set(pyplot.get_fignums()) - before:
                pyplot.close(number)


def pyplot_as_it_is_now() -> Callable[[], AbstractContextManager[None]]:
    """For later drawings between cells: they get the present style, and leave nothing changed."""
    table = matplotlib.rcParams
    style: Any = {key: table[key] for key in table if key != "backend"}  # that is never put back
    style["interactive"] = False  # or a widget's message would show and close a half-drawn figure

    @contextmanager
    def surroundings() -> Iterator[None]:
        with matplotlib.rc_context(style), pyplot_figures_closed():
            yield

    return surroundings
