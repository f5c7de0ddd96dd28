"""One look for every figure: its colours, its names, and axes that are quick to draw."""

import inspect
from collections.abc import Callable
from functools import wraps
from io import BytesIO
from typing import Any, ParamSpec

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.transforms import Bbox

from .figure_style import ACCENT as ACCENT
from .figure_style import GREY as GREY
from .figure_style import INK as INK
from .figure_style import PALE as PALE
from .figure_style import StyledFigure
from .names import NAMES as NAMES

# Each method has one colour, which nothing else uses. The first six are Okabe and Ito's
# colour-blind safe ones; the last three, from Paul Tol's muted set, are told apart by lightness.
COLOURS = {
    "plain": "#D55E00",
    "importance": "#0072B2",
    "recycled": "#56B4E9",
    "gradient-weighted": "#009E73",
    "control-variate": "#CC79A7",
    "learned": "#E69F00",
    "fixed": "#999933",
    "sobol": "#882255",
    "solve": "#332288",
}
WIDTH = 9.2 + 1e-9  #: inches; older matplotlib rounds 9.2 times 100 down, to 919 pixels
SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
Arguments = ParamSpec("Arguments")


def panels(title: str, columns: int = 2, rows: int = 1) -> tuple[Figure, Any]:
    """A figure and its axes. Fixed margins keep the axes still, and halve the drawing time."""
    height = 3.9 if rows == 1 else 3.2 * rows
    figure = StyledFigure(figsize=(WIDTH, height))
    figure.suptitle(title, y=1 - 0.08 / height, fontsize=11, fontweight="bold")
    margins = dict(left=0.085, right=0.975, bottom=0.55 / height, top=1 - 0.62 / height)
    axes: Any = figure.subplots(rows, columns, gridspec_kw=dict(margins, wspace=0.28, hspace=0.38))
    return figure, axes.ravel() if rows * columns > 1 else axes


def one_or_two_axes(ax: Any, message: str) -> Any:
    """The user's `ax` as an array, or a new pair under the first sentence of a result's message."""
    axes = np.ravel(panels(message.split(". ")[0].rstrip("."))[1] if ax is None else ax)
    if len(axes) not in (1, 2) or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(f"ax must be a matplotlib Axes or a pair of them, got {ax!r}")
    return axes


def log_axes(ax: Axes, which: str = "xy") -> None:
    """Logarithmic axes with plain-text labels, which draw far faster than typeset ones."""
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        axis.set_major_locator(LogLocator(numticks=8))
        axis.set_major_formatter(FuncFormatter(_power_of_ten))
        axis.set_minor_locator(NullLocator())


def _power_of_ten(value: float, _: Any) -> str:
    if 0.005 < value < 5000:
        return f"{value:g}"
    return "10" + f"{np.log10(value):.0f}".translate(SUPERSCRIPT)


def level_axis(ax: Axes) -> None:
    """An x-axis for 1 / (1 - beta), labelled with beta."""
    log_axes(ax, "x")
    ax.set(xlim=(1.8, 1100), xlabel="level β")
    ax.set_xticks([2, 10, 100, 1000], ["0.5", "0.9", "0.99", "0.999"])


def label_curve(
    ax: Axes, text: str, point: tuple[float, float], colour: str, side: str = "right"
) -> None:
    """Name a curve beside one of its points. `side` is one or two of above, below, left, right."""
    right = ("right" in side) - ("left" in side)  # 1, 0 or -1
    up = ("above" in side) - ("below" in side)
    ax.annotate(
        text,
        point,
        (5 * right, 5 * up),
        textcoords="offset points",
        ha={1: "left", 0: "center", -1: "right"}[right],
        va={1: "bottom", 0: "center", -1: "top"}[up],
        color=colour,
        fontsize=9,
    )


def unit_square(ax: Axes, title: str, labels: tuple[str, str] = ("ξ₁", "ξ₂")) -> None:
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], aspect=1)
    ax.set(xlabel=labels[0], ylabel=labels[1], title=title)
    ax.spines[:].set_visible(True)


def heat_map(ax: Axes, values: Any, label: str, **options: Any) -> None:
    """An image of values[i, j] at the i-th x and the j-th y, with its colour bar."""
    image = ax.imshow(
        values.T, origin="lower", extent=(0, 1, 0, 1), interpolation="bilinear", **options
    )
    figure: Any = ax.figure
    bar = figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
    bar.minorticks_off()
    ax.set_anchor("W")
    if options.get("norm") == "log":
        bar.formatter = FuncFormatter(_power_of_ten)


def png(figure: Figure, scale: int = 1) -> bytes:
    """The figure on its own background colour, with `scale` times its pixels along each side."""
    buffer = BytesIO()
    figure.savefig(
        buffer,
        format="png",
        dpi=scale * figure.dpi,
        bbox_inches=_box_with_every_label(figure),
        transparent=False,
        facecolor=figure.get_facecolor(),
        metadata={"Software": None},
    )
    return buffer.getvalue()


def _box_with_every_label(figure: Figure) -> Bbox:
    """A notebook shows the labels that stick out of a user's figure, and so must we."""
    if isinstance(figure, StyledFigure) or figure.get_layout_engine() or not figure.axes:
        return figure.bbox_inches
    return Bbox.union([figure.bbox_inches, figure.get_tightbbox()])


def summary_of(function: Any) -> str:
    """The first paragraph of a docstring, on one line."""
    return " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())


def described(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Make the summary of a drawing function the label of its figure: its text alternative."""

    @wraps(draw)
    def labelled(*args: Arguments.args, **options: Arguments.kwargs) -> Figure:
        figure = draw(*args, **options)
        figure.set_label(summary_of(draw))
        return figure

    return labelled
