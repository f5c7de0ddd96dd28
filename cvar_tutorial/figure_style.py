"""Figures that keep the package's style whatever the user's is, and leave the user's alone.

matplotlib reads its style from one global table, `rcParams`, at every call. Changing that table
for a while, as `rc_context` does, would restyle what another thread is drawing. So no entry is
ever changed. Instead, look-ups get our values while one of our figures is being worked on, and
only in the thread that works on it: inside any method of a `StyledFigure` or of its axes, and
while one of `DRAWING_MODULES` makes a shape that is on no axes yet, such as `Circle(...)`.
"""

import inspect
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from functools import wraps
from io import BytesIO
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, GREY, PALE, ACCENT = "#1A1A1A", "#777777", "#CCCCCC", "#5D3A9B"
SHARP = 2  #: pixels along each side of a CSS pixel, on a high-density screen
CHANGES = {  #: from matplotlib's default style
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={[INK, ACCENT, GREY]})",
    "legend.fontsize": 9,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.8,
}
#: Entries that say where a figure goes, not how it looks. These stay the user's.
NOT_STYLE = ("backend", "interactive", "toolbar", "timezone", "date.epoch", "svg.", "pdf.", "ps.")
STYLE: dict[str, Any] = {
    key: matplotlib.rcParamsDefault[key]
    for key in matplotlib.rcParamsDefault
    if not key.startswith(NOT_STYLE)
}
STYLE.update(matplotlib.RcParams(CHANGES).items())
DRAWING_MODULES = tuple(
    f"{__package__}.{name}" for name in ("course.figures.", "solver.plot", "study.figures")
)
SHAPE_MODULES = {  #: those that run while a shape is being made
    __name__,
    "matplotlib",
    "matplotlib._api.deprecation",
    "matplotlib.artist",
    "matplotlib.collections",
    "matplotlib.colors",
    "matplotlib.lines",
    "matplotlib.markers",
    "matplotlib.patches",
}

_in_style = ContextVar("in_style", default=False)
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class RcParams(matplotlib.RcParams):
    """matplotlib's table, which answers from `STYLE` for our figures."""

    def __getitem__(self, key: Any) -> Any:
        if key in STYLE and (_in_style.get() or _caller().startswith(DRAWING_MODULES)):
            return STYLE[key]
        return super().__getitem__(key)


matplotlib.rcParams.__class__ = RcParams


def _caller() -> str:
    """The module that is making a shape. In other calls the search ends soon, in matplotlib."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__") or ""
        if module not in SHAPE_MODULES:
            return module
        frame = frame.f_back
    return ""


def styled(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """The same function, with everything that it draws in the package's style."""

    @wraps(function)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        if _in_style.get():
            return function(*args, **kwargs)
        context = copy_context()  # discarded afterwards, so no interrupt can leave the style on
        context.run(_in_style.set, True)
        return context.run(function, *args, **kwargs)

    return in_style


def _with_styled_methods(cls: type[Value]) -> type[Value]:
    for name in dir(cls):
        method = inspect.getattr_static(cls, name)
        public = name == "__init__" or not name.startswith("_")
        # matplotlib refuses twin axes to a class that overrides get_data_ratio.
        if inspect.isfunction(method) and public and name != "get_data_ratio":
            setattr(cls, name, styled(method))
    return cls


@_with_styled_methods
class StyledAxes(Axes):
    """Axes whose methods all draw in the package's style."""

    def inset_axes(self, *args: Any, **options: Any) -> Any:
        return super().inset_axes(*args, **_styled_by_default(options))


@_with_styled_methods
class StyledFigure(Figure):
    """A figure whose methods, and whose axes' methods, all draw in the package's style."""

    def add_subplot(self, *args: Any, **options: Any) -> Any:
        return super().add_subplot(*args, **_styled_by_default(options, *args))

    def add_axes(self, *args: Any, **options: Any) -> Any:
        return super().add_axes(*args, **_styled_by_default(options, *args))

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """For IPython, which otherwise shows a figure only once pyplot has been used."""
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=SHARP * self.dpi)
        return buffer.getvalue(), {"width": round(self.bbox.width)}


def _styled_by_default(options: dict[str, Any], *args: Any) -> dict[str, Any]:
    """The options for new axes, which are `StyledAxes` unless another kind was asked for."""
    other_kind = any(options.get(name) for name in ("axes_class", "projection", "polar"))
    if other_kind or any(isinstance(argument, Axes) for argument in args):
        return options
    return options | {"axes_class": StyledAxes}
