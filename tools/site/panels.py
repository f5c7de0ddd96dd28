"""Where a figure can be cut into its panels, so that a phone can show them one below another."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from PIL import Image

TITLE = 0.029  #: the height of the title's strip, as a share of a figure's width
WHITE = 240  #: lighter pixels are background
SEARCH = 0.06  #: how far from an equal division we look for a gap, as a share of the side
LETTER_SPACE = 0.003  #: a narrower gap, as a share of the side, lies between two letters
TWO_ROWS = 0.5  #: a figure with one row of panels is less high than this, next to its width

Box = tuple[float, float, float, float]  #: left, top, width and height, as shares of the figure's


def layout_of(pictures: list[Path]) -> dict[str, Box | list[Box]]:
    """The title and the panels, in reading order, of pictures that share a layout."""
    ink = _ink(pictures[0])
    for other in map(_ink, pictures[1:]):
        if other.shape == ink.shape:
            ink |= other
    height, width = ink.shape
    top = round(TITLE * width)
    columns = _cuts(ink[top:].any(axis=0), (2, 3, 4))
    rows = _cuts(ink[top:].any(axis=1), (2,) if height > TWO_ROWS * width else ())
    panels = [
        (left / width, (top + upper) / height, (right - left) / width, (lower - upper) / height)
        for upper, lower in pairwise(rows)
        for left, right in pairwise(columns)
    ]
    inked = np.flatnonzero(ink[:top].any(axis=0))
    margin = min(inked[0], width - 1 - inked[-1]) if len(inked) else 0
    return dict(title=(margin / width, 0, 1 - 2 * margin / width, top / height), panels=panels)


def _ink(path: Path) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image.convert("L")) < WHITE


def _cuts(ink: np.ndarray, counts: tuple[int, ...]) -> list[int]:
    """Both ends, and between them the gaps for the first of `counts` that has all its gaps."""
    for count in counts:
        gaps = [_gap(ink, i / count, crowded=count > 2) for i in range(1, count)]
        if None not in gaps:
            return [0, *gaps, len(ink)]
    return [0, len(ink)]


def _gap(ink: np.ndarray, near: float, crowded: bool) -> int | None:
    """The middle of the widest gap, or of the first where that could cut off an axis label."""
    start, stop = (round((near + side * SEARCH) * len(ink)) for side in (-1, 1))
    blank = start + np.flatnonzero(~ink[start:stop])
    runs = np.split(blank, np.flatnonzero(np.diff(blank) > 1) + 1)
    gaps = [run for run in runs if len(run) > LETTER_SPACE * len(ink)]
    if not gaps:
        return None
    return int(np.median(gaps[0] if crowded else max(gaps, key=len)))
