"""What holds for every explorer of the course."""

from importlib import import_module
from itertools import cycle
from pkgutil import walk_packages

import numpy as np
import pytest
from helpers import ROOT

from cvar_tutorial.course import figures
from cvar_tutorial.course.widgets.explorer import Explorer
from cvar_tutorial.plotting import png

EXPLORERS = {
    f"{value.draw.__module__.removeprefix(f'{figures.__name__}.')}.{value.draw.__name__}": value
    for module in walk_packages(figures.__path__, f"{figures.__name__}.")
    for value in vars(import_module(module.name)).values()
    if isinstance(value, Explorer)
}


def ends(controls):
    """All low, all high, and the two alternating mixtures."""
    patterns = [(0, 0, 0, 0), (-1, -1, -1, -1), (0, -1, 0, -1), (-1, 0, -1, 0), (-1, 0, 0, -1)]
    settings = (
        tuple(c.values[i] for c, i in zip(controls.values(), cycle(p), strict=False))
        for p in patterns
    )
    return [dict(zip(controls, values, strict=True)) for values in dict.fromkeys(settings)]


def is_visible(ax, line):
    x, y = line.get_transform().transform(line.get_xydata()).T
    box = ax.bbox.padded(2)
    return ((box.x0 <= x) & (x <= box.x1) & (box.y0 <= y) & (y <= box.y1)).any()


@pytest.mark.parametrize("name", EXPLORERS)
def test_every_explorer_at_the_ends_of_its_controls(name):
    pictures = []
    for values in ends(EXPLORERS[name].controls):
        figure = EXPLORERS[name](**values)
        pictures.append(png(figure))
        assert figure.get_suptitle() and "nan" not in figure.get_suptitle()
        for ax in figure.axes:
            assert ax.get_xlabel() and "nan" not in ax.get_title()
            assert all(np.isfinite(line.get_xydata()).all() for line in ax.lines), values
            assert ax.images or ax.patches or any(is_visible(ax, line) for line in ax.lines), values
    assert len(set(pictures)) == len(pictures)
    call = f".{name.rpartition('.')[2]})".encode()
    books = [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("tests/released/*/notebooks/*.ipynb")]
    assert any(call in book.read_bytes() for book in books), "no chapter shows it"
