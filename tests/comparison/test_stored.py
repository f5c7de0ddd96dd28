"""A pickled comparison, and the figures that are drawn from it alone."""

import pickle
from io import BytesIO

import numpy as np
import pytest
from helpers import ROOT
from matplotlib.figure import Figure

from cvar_tutorial.comparison.result import Comparison
from cvar_tutorial.course.widgets.explorer import explorer_for
from cvar_tutorial.plotting import png

#: Never write this file again. It is a thermal block on 4 by 4 cells, with 3 runs of 1000 solves.
FROZEN = (ROOT / "tests" / "comparison" / "format_1.pickle").read_bytes()


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(FROZEN)


def test_the_first_format_opens_whole(stored):
    assert stored.status == "finished" and len(stored._records) == 12
    assert stored.rows[0.95, "importance"]["solves"] == 992
    assert stored.rows[0.95, "plain"]["formula"] == pytest.approx(0.0002846, rel=1e-3)
    assert stored.saving[0.95][0] == pytest.approx(2.54, rel=0.02)
    assert "Algorithm 2" in str(stored)


def test_a_pickle_names_no_class_but_its_own_and_numpys(stored):
    names = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(
                module.partition(".")[0] if module.startswith("numpy") else f"{module}.{name}"
            )
            return super().find_class(module, name)

    again = Watching(BytesIO(pickle.dumps(stored))).load()
    assert names == {"numpy", "cvar_tutorial.comparison.result.Comparison"}
    assert str(again) == str(stored)


def test_a_later_format_asks_for_an_upgrade(stored):
    with pytest.raises(ValueError, match="version 2.*Upgrade"):
        Comparison.__new__(Comparison).__setstate__(stored.__getstate__() | {"version": 2})


def test_beta_moves_every_panel_and_eps_all_but_the_race(stored):
    lessons = explorer_for(stored, {})
    widths = lessons.controls["eps"].values
    assert list(lessons.controls["beta"].values) == [0.5, 0.95]
    first, narrow, wide = lessons(beta=0.5), lessons(eps=widths[0]), lessons(eps=widths[-1])

    def curves(ax):
        return np.vstack([line.get_xydata() for line in ax.lines]).tobytes()

    for other, moved in [(first, [True] * 4), (wide, [True, True, True, False])]:
        pairs = zip(narrow.axes, other.axes, strict=True)
        assert [curves(a) != curves(b) for a, b in pairs] == moved
        assert png(other).startswith(b"\x89PNG")
    assert [ax.axis() for ax in narrow.axes[::3]] == [ax.axis() for ax in wide.axes[::3]]


def test_the_reader_can_choose_the_widths_but_not_new_levels(stored):
    assert 2e-6 in explorer_for(stored, dict(eps=[1e-6, 2e-6])).controls["eps"].values
    with pytest.raises(ValueError, match=r"levels \[0.5, 0.95\], and none at beta=0.9"):
        explorer_for(stored, {})(beta=0.9)


def test_the_plot_shows_the_runs_and_the_saving(stored):
    figure = stored.plot()
    assert [ax.get_title().split(":")[0] for ax in figure.axes] == ["β = 0.5", "β = 0.95"]
    assert f"saving {stored.saving[0.95][0]:.2g} (" in figure.axes[1].get_title()
    own = Figure().subplots()
    assert stored.plot(0.95, cost="seconds", ax=own) is own.figure
    for line, method in zip(own.lines, ("plain", "importance"), strict=True):
        assert line.get_xdata()[-1] == pytest.approx(stored.rows[0.95, method]["seconds"])
    figure.savefig(BytesIO(), format="pdf")
    with pytest.raises(ValueError, match="one matplotlib Axes for each"):
        stored.plot(ax=own)
    with pytest.raises(ValueError, match="unknown cost"):
        stored.plot(cost="money")
