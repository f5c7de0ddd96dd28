"""Where each panel of a figure lies, so that the web site can show them one below another."""

from collections.abc import Iterable, Iterator
from math import ceil, floor
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from ...figure_style import StyledFigure

ROOM = 1  #: pixels around each box, because a text's size depends a little on the resolution

Box = tuple[int, int, int, int]  #: left, top, right and bottom, in pixels from the top left corner


def layout_of(figure: Figure) -> dict[str, Any]:
    """The title and the panels. Another kind of figure may outgrow its box, and so is not cut."""
    if not isinstance(figure, StyledFigure):
        return {"title": "", "panels": []}
    return {"title": figure.get_suptitle(), "panels": panel_boxes(figure)}


def panel_boxes(figure: Figure) -> list[list[Box]]:
    """For each panel of a figure that has been drawn, the boxes that cover it and its labels.

    One rectangle would not do, because a label can reach under a neighbour's. Axes that overlap,
    such as twins, are one panel. A legend of the whole figure is a panel too, and comes first.
    """
    renderer = RendererAgg(1, 1, figure.dpi)

    def around(artists: Iterable[Artist]) -> Iterator[Bbox]:
        for artist in filter(Artist.get_visible, artists):
            box = artist.get_tightbbox(renderer)  # which leaves out the width of a line
            points = artist.get_linewidth() / 2 if isinstance(artist, Line2D) else 0
            if box and max(box.size) > 0:
                yield box.padded(ROOM + renderer.points_to_pixels(points))

    notes = [text for text in figure.texts if text.get_text() != figure.get_suptitle()]
    panels = [[box] for box in around([*figure.legends, *notes])]
    by_axes: dict[Axes, list[Bbox]] = {}
    for ax in filter(Axes.get_visible, figure.axes):
        first = next((other for other in by_axes if other.bbox.fully_overlaps(ax.bbox)), ax)
        parts = ax.get_default_bbox_extra_artists()  # which leaves out the titles and each axis
        parts += [child for child in ax.get_children() if isinstance(child, Text)]
        parts += [ax.xaxis, ax.yaxis] if ax.axison else []
        frame = [ax.bbox, *(spine.get_window_extent(renderer) for spine in ax.spines.values())]
        by_axes.setdefault(first, []).extend([Bbox.union(frame).padded(ROOM), *around(parts)])
    top = figure.bbox.height
    return [
        outermost((floor(b.x0), floor(top - b.y1), ceil(b.x1), ceil(top - b.y0)) for b in panel)
        for panel in [*panels, *by_axes.values()]
    ]


def outermost(boxes: Iterable[Box]) -> list[Box]:
    """The boxes that lie in no other."""

    def inside(a: Box, b: Box) -> bool:
        return a != b and b[0] <= a[0] and b[1] <= a[1] and a[2] <= b[2] and a[3] <= b[3]

    distinct = sorted(set(boxes))
    return [box for box in distinct if not any(inside(box, other) for other in distinct)]
