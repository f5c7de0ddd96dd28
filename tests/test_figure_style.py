"""The package's figures and the user's style do not affect each other."""

import pickle
import subprocess
import sys
import threading

import matplotlib
import matplotlib.style
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from cvar_tutorial.figure_style import INK, styled
from cvar_tutorial.plotting import heat_map, label_curve, log_axes, panels, png

LOUD = [
    "dark_background",
    {
        "savefig.transparent": True,
        "savefig.bbox": "tight",
        "savefig.dpi": 30,
        "figure.autolayout": True,
        "font.size": 17,
        "font.family": "serif",
        "axes.grid": True,
        "lines.linewidth": 5,
        "image.cmap": "jet",
        "xtick.direction": "in",
        "xtick.minor.visible": True,
    },
]
USE_THE_PACKAGE = """
import matplotlib, numpy as np, sys
before = dict(dict.items(matplotlib.rcParams))
import cvar_tutorial as ct
from cvar_tutorial.course import explore, panels, show
from cvar_tutorial.course.figures import tails
explore(tails.tail)
problem = ct.CustomProblem(
    loss=lambda z, xi: (z - xi)[:, 0] ** 2,
    gradient=lambda z, xi: 2 * (z - xi),
    scenarios=np.linspace(0, 1, 50)[:, None],
    z0=[1.0],
)
show(ct.solve(problem, 0.5).plot())
ct.run_study(sys.argv[1], kappa="kappa1", beta=0.5, runs=1, budget=100, progress=False)
assert before == dict(dict.items(matplotlib.rcParams))
assert matplotlib.rcParams["lines.linewidth"] == before["lines.linewidth"]
"""


def drawn_in_a_cell():
    figure, (left, right) = panels("As a chapter draws it")
    left.plot([1, 2, 3], [1, 10, 100], label="first")
    left.plot([1, 2, 3], [2, 20, 50], "C1o", label="second")
    left.xaxis.set_ticks([1, 2, 3])
    left.legend()
    log_axes(left, "y")
    label_curve(left, "a name", (2, 10), INK)
    left.twinx().bar([1, 2], [1, 2], alpha=0.2)
    left.inset_axes((0.6, 0.1, 0.3, 0.3)).hist([1, 2, 2])
    heat_map(right, np.eye(3), "heat")
    figure.text(0, 0, "a remark")
    return figure


def test_using_the_package_leaves_the_users_style_alone(tmp_path):
    subprocess.run([sys.executable, "-c", USE_THE_PACKAGE, tmp_path], check=True)
    assert list(tmp_path.glob("figures/*.png"))


def test_the_users_style_leaves_our_figures_alone():
    usual = png(drawn_in_a_cell())
    with matplotlib.style.context(LOUD):
        figure = drawn_in_a_cell()
        assert png(figure) == usual
    assert figure.axes[0].lines[0].get_color() == INK


def test_a_shape_that_a_drawing_module_makes_by_itself_has_our_style():
    make = "Circle((0, 0)).get_facecolor(), Line2D([], []).get_linewidth()"
    shapes = {"Circle": Circle, "Line2D": Line2D}
    with matplotlib.style.context(LOUD):
        ours = eval(make, shapes | {"__name__": "cvar_tutorial.course.figures.any"})
        theirs = eval(make, shapes | {"__name__": "__main__"})
    assert ours == (matplotlib.colors.to_rgba(INK), 1.8)
    assert theirs[0] != ours[0] and theirs[1] == 5


def test_ipython_shows_our_figure_without_pyplot():
    data, metadata = DisplayFormatter().format(panels("")[0])
    assert "image/png" in data and metadata["image/png"] == {"width": 920}


def test_another_thread_keeps_the_users_style_while_we_draw():
    widths = []

    def look():
        widths.append(matplotlib.rcParams["lines.linewidth"])

    @styled
    def draw():
        look()
        thread = threading.Thread(target=look)
        thread.start()
        thread.join()
        raise KeyboardInterrupt

    with matplotlib.rc_context({"lines.linewidth": 5}):
        with pytest.raises(KeyboardInterrupt):
            draw()
        look()
    assert widths == [1.8, 5, 5]


def test_a_figure_is_saved_as_svg_in_our_style_unless_the_call_says_otherwise(tmp_path):
    path = tmp_path / "slide.svg"
    with matplotlib.style.context(LOUD):
        drawn_in_a_cell().savefig(path)
        text = path.read_text(encoding="utf-8")
        assert 'width="662.4pt"' in text and "fill: #ffffff" in text and INK.lower() in text
        panels("")[0].savefig(path, transparent=True)
        assert "fill: #ffffff" not in path.read_text(encoding="utf-8")


def test_our_figures_take_other_kinds_of_axes_and_can_be_pickled():
    figure, _ = panels("")
    assert figure.add_subplot(projection="polar").name == "polar"
    assert png(pickle.loads(pickle.dumps(figure))) == png(figure)


def test_a_label_that_sticks_out_of_a_users_figure_is_not_cut_off():
    figure = Figure(figsize=(3, 1), dpi=100)
    figure.subplots().set_xlabel("below the edge")
    assert int.from_bytes(png(figure)[20:24]) > 120  # the height
