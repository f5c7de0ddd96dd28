"""Median curves of many runs, each named on the plot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..checks import Array
from .figures import label_axes, median_curve
from .summary import Summary

#: Where a name may stand next to a point of its curve, in half widths and half heights of the name.
DIRECTIONS = 1.25 * np.array([(1, 0), (0, 1), (0, -1), (-1, 0), (1, 1), (-1, -1), (-1, 1), (1, -1)])
CORNERS_AND_CENTRE = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1), (0, 0)])
HALF_LETTER_WIDTH, HALF_LINE_HEIGHT = 4, 10  #: in pixels, for 9-point text at 100 dots an inch


def draw_medians(ax: Axes, entries: dict[str, Summary], x: str, y: str, band: bool = True) -> None:
    """One median curve for each method, with a dot where its runs end."""
    for method, runs in entries.items():
        line = median_curve(ax, runs, x, y, method, band)
        line.set(marker="o", markevery=[-1], ms=4)
    label_axes(ax, x, y)


def name_curves(ax: Axes) -> None:
    """Write each curve's label in a free place: near its end, and far from the other curves.

    Call it after the limits of the axes are final.
    """
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_")]
    paths = [_pixels_from_end(ax, np.asarray(line.get_xydata())) for line in lines]
    occupied = np.vstack(paths)
    for i, line in enumerate(lines):
        name = str(line.get_label())
        half_size = np.array([HALF_LETTER_WIDTH * len(name), HALF_LINE_HEIGHT])
        others = np.vstack(paths[:i] + paths[i + 1 :] or paths)
        place = _best_place(ax, half_size, paths[i], others, occupied)
        x, y = ax.transAxes.inverted().transform(place)
        style: dict[str, Any] = dict(color=line.get_color(), size=9, ha="center", va="center")
        ax.text(x, y, name, transform=ax.transAxes, **style)
        occupied = np.vstack([occupied, place + half_size * CORNERS_AND_CENTRE])


def _pixels_from_end(ax: Axes, points: Array) -> Array:
    """150 points along a curve, in pixels, from its end back to its start."""
    pixels = ax.transData.transform(points)
    along = np.linspace(len(pixels) - 1, 0, 150)
    return np.column_stack([np.interp(along, range(len(pixels)), axis) for axis in pixels.T])


def _best_place(ax: Axes, half_size: Array, own: Array, others: Array, occupied: Array) -> Array:
    """The centre of a name. Staying inside the axes counts most, and covering nothing next."""
    places = (own[::5, None] + half_size * DIRECTIONS).reshape(-1, 2)
    low, high = ax.bbox.get_points()
    outside = ((places - half_size < low) | (places + half_size > high)).any(axis=1)
    covered = (abs(places[:, None] - occupied) < half_size).all(axis=2).sum(axis=1)
    clearance = (abs(places[:, None] - others) - half_size).max(axis=2).min(axis=1)
    far_from_end = np.linspace(0, 20, len(places))
    penalty = 1000 * outside + 50 * covered + far_from_end - np.minimum(clearance, 25)
    return places[np.argmin(penalty)]
