import queue
import threading
import time
from importlib import import_module
from itertools import cycle
from pkgutil import iter_modules

import numpy as np
import pytest
from helpers import ROOT
from store_runs import TABLES

import cvar_tutorial as ct
from cvar_tutorial.course import explore, figures, panels, show
from cvar_tutorial.course.figures import descent, race
from cvar_tutorial.course.figures.convergence import smoothing_error, trial_floor
from cvar_tutorial.course.widgets.explorer import Control, Explorer, explorer
from cvar_tutorial.course.widgets.painter import Job, Painter
from cvar_tutorial.plotting import png
from cvar_tutorial.study.runner import heat_problem

EXPLORERS = {
    f"{value.draw.__module__.rpartition('.')[2]}.{value.draw.__name__}": value
    for module in iter_modules(figures.__path__)
    for value in vars(import_module(f"{figures.__name__}.{module.name}")).values()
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
    call = f".{name.partition('.')[2]})".encode()
    books = [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("tests/released/*/notebooks/*.ipynb")]
    assert any(call in book.read_bytes() for book in books), "no chapter shows it"


@pytest.mark.parametrize("name", TABLES)
def test_stored_runs_begin_as_the_code_runs_them(name):
    """After a change to a method: python tools/store_runs.py NAME"""
    table = TABLES[name]
    assert list(table.table) == table.settings
    rows = 0
    for i in np.random.default_rng(0).permutation(len(table.settings))[:8]:
        kept, fresh = table(*table.settings[i]), table.run(*table.settings[i], table.budget // 10)
        assert kept.keys() == fresh.keys()
        for column, values in fresh.items():
            start = values[: min(max(len(values) - 2, 0), 12)]  # the budget trims the last ones
            np.testing.assert_allclose(kept[column][: len(start)], start, rtol=1e-3, atol=1e-7)
        rows += len(start)
    assert rows >= 24


def test_settings_that_were_not_stored_are_run_and_not_called_stored():
    assert "a stored run" in descent.algorithm_1(theta=0.5).get_suptitle()
    figure = descent.algorithm_1(theta=0.45)
    assert "a new run" in figure.get_suptitle()
    history = descent.history_of(
        descent.depot_problem(), 0.9, method="plain", step=0.2, theta=0.45, budget=100_000
    )
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), history.sample_size)


@pytest.mark.parametrize("method", race.ALGORITHMS)
def test_the_stored_race_is_what_minimize_cvar_does_with_real_solves(method):
    history = ct.minimize_cvar(heat_problem("kappa2"), 0.99, method=method, budget=1000).history
    kept, rows = race.race_runs(0.99, 1e-4, "kappa2", method), len(history) - 1
    assert rows >= 4
    for column in ("solves", "sample_size", "variance"):
        np.testing.assert_allclose(kept[column][:rows], getattr(history, column)[:rows], rtol=1e-4)


@pytest.mark.parametrize("kappa", race.KAPPAS)
def test_the_race_fills_axes_that_hold_still_and_names_its_curves_on_the_plot(kappa):
    first, second = (race.live_race(beta=beta, kappa=kappa) for beta in (0.99, 0.5))
    for ax, other in zip(first.axes, second.axes, strict=True):
        assert ax.axis() == other.axis()
        points = np.vstack([line.get_xydata() for line in ax.lines])
        spread = ax.transAxes.inverted().transform(ax.transData.transform(points))
        assert (spread >= 0).all() and (spread <= 1).all()
        assert (np.ptp(spread, axis=0) > 0.55).all()
        names = [(text.get_text(), text.get_color()) for text in ax.texts]
        assert names == [(line.get_label(), line.get_color()) for line in ax.lines]
        assert not ax.texts[0].get_window_extent().overlaps(ax.texts[1].get_window_extent())


def test_pictures_carry_text_alternatives(monkeypatch):
    shown = []
    monkeypatch.setattr(
        import_module(Explorer.__module__),
        "display",
        lambda data, metadata, raw: shown.append(metadata["image/png"]["alt"]),
    )
    figure, (left, right) = panels("Two views")
    left.set(xlabel="x", ylabel="y")
    right.set(title="the same, closer")
    show(figure)
    show(figure, alt="Nothing at all.")
    show(smoothing_error())
    explore(trial_floor)
    assert shown[:2] == ["Two views. y against x; the same, closer", "Nothing at all."]
    assert "The distance that smoothing moves" in shown[2]
    assert shown[3].startswith("Error and sample size against solves. With a fixed")


def test_nothing_is_drawn_ahead_without_a_browser():
    drawn, threads = [], threading.active_count()

    @explorer(n=Control("n", (1, 2, 3), 2))
    def counted(n):
        drawn.append(n)
        return panels("")[0]

    explore(counted)
    assert drawn == [2] and threading.active_count() <= threads


class Easel:
    """A painter, with jobs that spin until they are let go, and the answers that it sends."""

    def __init__(self):
        self.painter, self.free = Painter(), set()
        self.begun, self.answers = queue.Queue(), queue.Queue()

    def submit(self, sender, key, **options):
        def draw():
            self.begun.put(key)
            while key not in self.free:
                try:
                    time.sleep(0.005)
                except KeyboardInterrupt:  # as an optimiser does
                    break
            return panels(key, columns=1)[0]

        def send(error=None, **_):
            self.answers.put((key, error))

        self.painter.submit(sender, Job(key, draw, send, **options))

    def next(self, what):
        return getattr(self, what).get(timeout=60)


def test_a_frame_that_the_reader_waits_for_goes_before_those_drawn_ahead():
    easel = Easel()
    easel.submit("one", "ahead")
    assert easel.next("begun") == "ahead"
    easel.free.add("now")
    easel.submit("other", "now", urgent=True)
    assert easel.next("answers") == ("now", None)
    easel.free.add("ahead")
    assert easel.next("answers") == ("ahead", None)


def test_a_view_has_one_place_in_the_queue_and_nothing_is_drawn_beside_a_cell():
    easel = Easel()
    easel.painter.cell_begins()
    easel.free.update("abc")
    for key in "abc":
        easel.submit("view", key, urgent=True)
    time.sleep(0.3)
    assert easel.begun.empty()
    easel.painter.cell_ends()
    assert easel.next("answers") == ("c", None) and easel.next("begun") == "c"


def test_a_frame_begun_before_a_cell_is_never_sent_after_it():
    easel = Easel()
    easel.submit("view", "frame")
    assert easel.next("begun") == "frame"
    easel.painter.cell_begins()
    easel.free.add("frame")
    easel.painter.cell_ends()
    assert easel.next("answers") == ("frame", None) and easel.next("begun") == "frame"
    assert easel.answers.empty()


def test_a_cell_ends_a_live_run_and_says_so():
    easel = Easel()
    easel.submit("button", "live", urgent=True, resumes=False)
    assert easel.next("begun") == "live"
    easel.painter.cell_begins()
    assert easel.next("answers") == ("live", "Stopped, so that your cell could run.")
    assert not easel.painter.waiting
