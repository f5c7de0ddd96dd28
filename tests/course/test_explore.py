"""`explore`, `show` and `show_source`, as far as they can be tested with no browser."""

import itertools
import threading
from base64 import b64decode
from functools import partial
from importlib import import_module
from io import BytesIO
from types import SimpleNamespace

import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

from cvar_tutorial.course import explore, panels, show, show_source
from cvar_tutorial.course.chapters import WIDGET_VIEW
from cvar_tutorial.course.figures import tails
from cvar_tutorial.course.widgets.controls import control_for
from cvar_tutorial.course.widgets.explorer import Explorer, explorer_for
from cvar_tutorial.course.widgets.own_figures import mentions_a_variable_of
from cvar_tutorial.plotting import heat_map, png, summary_of


@pytest.fixture
def outputs(monkeypatch):
    shown = []

    def display(data, metadata=None, **_):
        shown.append(SimpleNamespace(data=data, metadata=metadata))

    monkeypatch.setattr(import_module(Explorer.__module__), "display", display)
    return shown


def image_in(output):
    return Image.open(BytesIO(b64decode(output.data["image/png"]))).convert("RGB")


def wave(a=0.3, kind="cos"):
    """A wave."""
    figure = Figure(figsize=(2, 1))
    figure.suptitle(f"{a} {kind}")
    return figure


def test_an_explorer_is_a_widget_a_note_and_a_still_and_draws_nothing_ahead(outputs):
    calls, threads = [], threading.active_count()

    def counted(a=0.3, kind="cos", fixed=7):
        calls.append((a, kind, fixed))
        return wave()

    explore(counted, a=np.linspace(0, 1, 11), kind=["<sin>", "cos"])
    assert calls == [(pytest.approx(0.3), "cos", 7)] and threading.active_count() <= threads
    widget, note, still = outputs
    assert list(widget.data) == [WIDGET_VIEW]
    assert "(a: 0.3, kind: cos)" in note.data["text/html"]
    assert still.data["text/plain"] == "<explorer counted>"
    assert still.metadata["image/png"] == {"alt": "Counted", "width": 200, "height": 100}
    assert image_in(still).size == (400, 200)


@pytest.mark.parametrize("returned", [plt.gcf, plt.gca])
def test_a_pyplot_function_keeps_the_readers_style_and_leaves_their_figures(outputs, returned):
    def draw(a):
        plt.figure()
        plt.plot([0, a])
        plt.show()  # which would warn here, and display a second picture in a notebook
        return returned()

    earlier = plt.figure()
    with plt.style.context(["dark_background", {"savefig.transparent": True}]):
        explore(draw, a=[1, 2])
    assert plt.get_fignums() == [earlier.number]
    show(earlier)
    assert plt.get_fignums() == []
    assert image_in(outputs[2]).getpixel((0, 0)) == (0, 0, 0)


@pytest.mark.parametrize(
    ("choices", "default", "labels", "home"),
    [
        (np.linspace(0, 0.4, 5), 0.3, ["0", "0.1", "0.2", "0.3", "0.4"], 3),
        ([-0.3, 0.1 + 0.2 - 0.3, 0.3], 0, ["-0.3", "0", "0.3"], 1),
        ([1, 2, 4], 3, ["1", "2", "3", "4"], 2),
        ([4, 2, 1], 3, ["4", "3", "2", "1"], 1),
        ([1e-12, 1e-11], 0, ["0", "1e-12", "1e-11"], 0),
        ([20000.0, 1.00001, 1.00002], None, ["20000", "1.00001", "1.00002"], 0),
        (["plain", "b"], "c", ["c", "plain", "b"], 0),
        ([False, True], True, ["False", "True"], 1),
        ([np.sin, np.cos], np.cos, ["sin", "cos"], 1),
        ([lambda x: x, lambda x: -x, abs], None, ["function #1", "function #2", "abs"], 0),
        ([stats.norm(0, 2), stats.poisson(mu=3)], None, ["norm(0, 2)", "poisson(mu=3)"], 0),
        ([object(), np.ones(99), partial(abs, 1)], None, ["object", "ndarray", "function"], 0),
        ({"few": np.ones(2), "many": np.ones(9)}, 1, ["few", "many"], 0),
        ({10, 9}, 10, ["9", "10"], 1),
        ((n for n in (5, 6)), 6, ["5", "6"], 1),
    ],
)
def test_a_control_starts_at_the_default_and_names_its_values(choices, default, labels, home):
    control = control_for("x", choices, default)
    assert (control.labels, control.home) == (labels, home)
    assert control.widget(while_dragging=True).label == labels[home]


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, unique=True), st.floats(-1e3, 1e3))
def test_any_numbers_keep_their_order_and_get_distinct_labels(values, default):
    control = control_for("x", sorted(values), default)
    assert list(control.values) == sorted(control.values) and set(values) <= set(control.values)
    assert len(set(control.labels)) == len(control.values)
    assert control.values[control.home] == pytest.approx(default, rel=1e-9, abs=1e-9)


def test_numbers_and_long_lists_of_words_get_a_slider():
    for values, slider in [([1, 2], True), ("ab", False), ("abcdefghijkl", True)]:
        widget = control_for("x", list(values), None).widget(while_dragging=True)
        assert isinstance(widget, ipywidgets.SelectionSlider) == slider


@pytest.mark.parametrize(
    ("draw", "choices", "error", "words"),
    [
        (wave, {"b": [1]}, TypeError, "'b'. Its arguments: a, kind"),
        (tails.tail, {"b": [1]}, TypeError, "'b'. Its arguments: beta"),
        (lambda a, b: wave(), {"a": [1]}, TypeError, "argument: 'b'. Give it a default"),
        (wave, {"a": 0.5}, TypeError, "a needs a list of values"),
        (wave, {"kind": "sin"}, TypeError, "kind needs a list of values"),
        (wave, {"a": []}, ValueError, "a has no values"),
        (wave, {"a": itertools.count()}, ValueError, "more than 10,000"),
        (wave, {}, TypeError, "at least one argument"),
        (wave(), {"a": [1]}, TypeError, "no brackets"),
        (lambda a: None, {"a": [1]}, TypeError, "returned nothing. End it with `return figure`"),
        (lambda a: 1 / a, {"a": [0]}, ZeroDivisionError, "division"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_nothing_behind(outputs, draw, choices, error, words):
    widgets = len(ipywidgets.widgets.widget._instances)
    with pytest.raises(error, match=words):
        explore(draw, **choices)
    assert outputs == [] and len(ipywidgets.widgets.widget._instances) == widgets


def test_a_partial_function_and_other_values_for_an_explorer_of_the_course():
    own = explorer_for(partial(wave, kind="tan"), {"a": [0.3, 1]})
    assert (own().get_suptitle(), own.describe()) == ("0.3 tan", "A wave.")
    usual = tails.tail.controls["beta"]
    changed = explorer_for(tails.tail, {"beta": [0.11, 0.12]}).controls
    assert changed == tails.tail.controls | {"beta": changed["beta"]}
    assert changed["beta"].values == [0.11, 0.12, usual.default]
    assert changed["beta"].label == usual.label


def test_a_cell_concerns_a_function_if_it_names_a_variable_that_is_read():
    namespace = {"np": np, "scale": 1, "data": [], "other": 0}
    exec("def inner(): return [scale for _ in data]\ndef draw(): np.sum(inner())", namespace)
    cells = ["scale = 2", "data.append(1)", "def inner(): pass", "other = np.ones(3)", "1 + 1"]
    found = [mentions_a_variable_of(namespace["draw"], cell) for cell in cells]
    assert found == [True, True, True, False, False]


def test_pictures_carry_text_alternatives(outputs):
    figure, (left, right) = panels("Two views")
    left.set(xlabel="x", ylabel="y")
    right.set(title="the same, closer")
    show(figure)
    show(figure, alt="Nothing at all.")
    show(tails.tail())
    explore(tails.tail)
    show(tails.threshold_roots())
    alts = [output.metadata["image/png"]["alt"] for output in outputs if output.metadata]
    assert alts[:2] == ["Two views. y against x; the same, closer", "Nothing at all."]
    assert alts[2].endswith(alts[3]) and alts[3] == summary_of(tails.tail.draw)
    assert alts[4].endswith(summary_of(tails.threshold_roots))


def test_a_still_is_sharp_and_true_in_colour_yet_no_larger_than_a_plain_picture(outputs):
    figure, ax = panels("A heat map", columns=1)
    heat_map(ax, np.random.default_rng(0).random((9, 9)), "heat")
    show(figure)
    exact = np.asarray(Image.open(BytesIO(png(figure, 2))).convert("RGB"), dtype=int)
    assert np.abs(np.asarray(image_in(outputs[0])) - exact).max() <= 16
    assert len(b64decode(outputs[0].data["image/png"])) < 1.2 * len(png(figure))


def test_show_refuses_what_is_not_a_figure():
    with pytest.raises(TypeError, match="call it"):
        show(tails.tail)


def test_the_source_of_an_explorer_is_that_of_its_drawing_function(outputs):
    show_source(tails.tail, wave)
    assert "def tail(" in outputs[0].data.data and "def wave(" in outputs[0].data.data
