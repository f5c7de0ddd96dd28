"""A figure and axes that give each thing they draw the package's colours, sizes and font.

matplotlib takes what a call leaves out from one global table, `rcParams`. That table is the
user's, and changing it for a while would restyle what another thread draws. So these classes
pass our values as arguments. Whatever they do not name follows the user's style.
"""

from io import BytesIO
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text

INK, GREY, PALE, ACCENT = "#1A1A1A", "#777777", "#CCCCCC", "#5D3A9B"
SHARP = 2  #: pixels along each side of a CSS pixel, on a high-density screen
#: This font comes with matplotlib, and has our Greek letters and subscripts. LaTeX refuses them.
FONT: dict[str, Any] = dict(fontfamily="DejaVu Sans", usetex=False)
TEXT = FONT | dict(color="black", fontsize=10, fontweight="normal")
LINE = dict(linewidth=1.8, markersize=6, markeredgewidth=1)
TICKS: dict[str, Any] = dict(colors="black", labelsize=10, direction="out", top=False, right=False)
LEGEND = dict(fontsize=9, labelcolor="black", facecolor="white", edgecolor="none", framealpha=0.85)
FIGURE: dict[str, Any] = dict(facecolor="white", dpi=100, layout="none")


class StyledAxes(Axes):
    """Axes whose frame, lines, texts and legend have the package's style by default."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options.setdefault("facecolor", "white")
        super().__init__(*args, **options)
        self.set_prop_cycle(color=[INK, ACCENT, GREY])
        self.set_title(self.get_title())
        self.set_axisbelow("line")
        self.grid(False, which="both")
        self.tick_params(which="both", **TICKS)
        self.tick_params(length=3.5, width=0.8, pad=3.5, bottom=True, left=True)
        for side, spine in self.spines.items():
            spine.set(edgecolor="black", linewidth=0.8, visible=side in ("left", "bottom"))
        for axis in (self.xaxis, self.yaxis):
            first_tick = axis.get_major_ticks(1)[0]  # later ticks copy it
            for text in (axis.label, axis.get_offset_text(), first_tick.label1, first_tick.label2):
                text.update(TEXT)

    def plot(self, *args: Any, **options: Any) -> Any:
        return super().plot(*args, **_line(options))

    def axhline(self, *args: Any, **options: Any) -> Any:
        return super().axhline(*args, **_line(options, color=INK))

    def axvline(self, *args: Any, **options: Any) -> Any:
        return super().axvline(*args, **_line(options, color=INK))

    def text(self, *args: Any, **options: Any) -> Any:
        return super().text(*args, **_text(options))

    def annotate(self, *args: Any, **options: Any) -> Any:
        return super().annotate(*args, **_text(options))

    def set_title(self, *args: Any, **options: Any) -> Any:
        """A fixed height saves matplotlib from measuring the axes at each drawing."""
        return super().set_title(*args, **_text(options, loc="center", y=1, pad=6))

    def legend(self, *args: Any, **options: Any) -> Any:
        return _in_our_font(super().legend(*args, **LEGEND | options))

    def inset_axes(self, *args: Any, **options: Any) -> Any:
        return super().inset_axes(*args, **_our_axes(options))


class StyledFigure(Figure):
    """A white figure with fixed margins, whose subplots are `StyledAxes`."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**FIGURE | options)

    def add_subplot(self, *args: Any, **options: Any) -> Any:
        return super().add_subplot(*args, **_our_axes(options))

    def text(self, *args: Any, **options: Any) -> Any:
        return super().text(*args, **_text(options))

    def legend(self, *args: Any, **options: Any) -> Any:
        return _in_our_font(super().legend(*args, **LEGEND | options))

    def colorbar(self, *args: Any, **options: Any) -> Any:
        bar = super().colorbar(*args, **options)
        bar.ax.spines["outline"].set(edgecolor="black", linewidth=0.8)
        return bar

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """For IPython, which otherwise shows a figure only once pyplot has been used."""
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=SHARP * self.dpi)
        return buffer.getvalue(), {"width": round(self.bbox.width)}


def _line(options: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    return LINE | defaults | normalize_kwargs(options, Line2D)


def _text(options: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    font = normalize_kwargs(options.pop("fontdict", None) or {}, Text)
    return TEXT | defaults | font | normalize_kwargs(options, Text)


def _in_our_font(legend: Legend) -> Legend:
    for text in legend.get_texts():
        text.update(FONT)
    legend.get_title().update(TEXT)
    return legend


def _our_axes(options: dict[str, Any]) -> dict[str, Any]:
    """The options for new axes, which are `StyledAxes` unless another kind was asked for."""
    other_kind = any(options.get(name) for name in ("axes_class", "projection", "polar"))
    return options if other_kind else options | {"axes_class": StyledAxes}
