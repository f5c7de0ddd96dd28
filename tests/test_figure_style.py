"""The package's figures and the user's style do not affect each other."""

import pickle
import subprocess
import sys

import matplotlib
import matplotlib.style
import numpy as np
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text

from cvar_tutorial.figure_style import INK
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
        "xtick.direction": "in",
        "xtick.top": True,
        "axes.titlelocation": "left",
        "axes.linewidth": 3,
    },
]
USE_THE_PACKAGE = """
import matplotlib.style, numpy as np, sys
matplotlib.style.use(["dark_background", {"font.size": 17}])
before = matplotlib.rcParams.copy()
import cvar_tutorial as ct
from cvar_tutorial.course import explore, panels, show
from cvar_tutorial.course.figures import tails
explore(tails.tail)
tails.tail().savefig(sys.argv[1] + "/tail.jpg")
problem = ct.CustomProblem(
    loss=lambda z, xi: (z - xi)[:, 0] ** 2,
    gradient=lambda z, xi: 2 * (z - xi),
    scenarios=np.linspace(0, 1, 50)[:, None],
    z0=[1.0],
)
show(ct.solve(problem, 0.5).plot())
ct.run_study(sys.argv[1] + "/study", kappa="kappa1", beta=0.5, runs=1, budget=100)
assert type(matplotlib.rcParams) is matplotlib.RcParams
assert dict.items(before) == dict.items(matplotlib.rcParams)
"""


def drawn_in_a_cell():
    figure, (left, right) = panels("As a chapter draws it")
    left.plot([1, 2, 3], [1, 10, 100], label="first")
    left.plot([1, 2, 3], [2, 20, 50], "o", label="second")
    left.axhline(5)
    left.axvline(2, lw=1)
    left.text(1, 50, "large", fontdict={"size": 14})
    left.set(title="lines", xlabel="x")
    left.xaxis.set_ticks([1, 2, 3])
    left.legend()
    log_axes(left, "y")
    label_curve(left, "a name", (2, 10), INK)
    left.twinx().bar([1, 2], [1, 2], alpha=0.2, color=INK)
    left.inset_axes((0.6, 0.1, 0.3, 0.3)).plot([1, 2, 2])
    heat_map(right, np.eye(3), "heat", cmap="magma")
    figure.text(0, 0, "a remark")
    figure.legend(title="both")
    return figure


def test_using_the_package_leaves_the_users_style_alone(tmp_path):
    subprocess.run([sys.executable, "-c", USE_THE_PACKAGE, tmp_path], check=True)
    assert list(tmp_path.glob("study/figures/*.png"))


def test_the_users_style_leaves_our_figures_alone():
    usual = png(drawn_in_a_cell())
    with matplotlib.style.context(LOUD):
        figure = drawn_in_a_cell()
        assert png(figure) == usual
    assert figure.axes[0].lines[0].get_color() == INK


def test_what_a_call_names_wins_over_our_style():
    left = drawn_in_a_cell().axes[0]
    assert [line.get_linewidth() for line in left.lines] == [1.8, 1.8, 1.8, 1]
    assert [text.get_fontsize() for text in left.texts] == [14, 9]


def test_our_text_never_goes_to_latex():
    with matplotlib.rc_context({"text.usetex": True}):
        figure = drawn_in_a_cell()
        png(figure)
    assert not any(text.get_usetex() for text in figure.findobj(Text) if text.get_text())


def test_ipython_shows_our_figure_without_pyplot():
    data, metadata = DisplayFormatter().format(panels("")[0])
    assert "image/png" in data and metadata["image/png"] == {"width": 920}


def test_a_figure_is_saved_as_svg_on_white_unless_the_call_says_otherwise(tmp_path):
    path = tmp_path / "slide.svg"
    with matplotlib.rc_context({"figure.facecolor": "black", "axes.facecolor": "black"}):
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
