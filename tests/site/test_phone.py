"""The web site at 390 pixels, where a figure's panels stand one below another."""

import json
import re
from html import unescape
from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from site_helpers import BOOKS, PAGES, grids_in, in_browser

from cvar_tutorial.course.widgets.panel_boxes import panel_boxes
from cvar_tutorial.plotting import panels, png

INK = 160  #: darker pixels are ink
#: Pixels of ink that may be astray: where two panels touch, the end of a line is in both.
STRAY = 30
FIGURE = r'(?:data-name="(.*?)".*?)?data-layout="(.*?)"><img src="(.*?)".*?width="(\d+)"'


def figures_of(site, page):
    """The name, if it is an explorer, the panels, the picture and the width of each figure."""
    found = re.findall(FIGURE, (site / page).read_text(encoding="utf-8"))
    return [(n, json.loads(unescape(p))["panels"], site / src, int(w)) for n, p, src, w in found]


def ink_of(picture, width=920):
    with Image.open(picture) as image:
        return np.asarray(image.convert("L").reduce(image.width // width)) < INK


def covered(boxes, shape):
    mask = np.zeros(shape, bool)
    for left, top, right, bottom in boxes:
        mask[max(top, 0) : bottom, max(left, 0) : right] = True
    return mask


def assert_each_panel_holds_its_own(figure, layout, name=""):
    """Draws each axes alone. All of its ink must lie in one panel, and none in another."""
    for artist in [*figure.texts, *figure.legends]:
        artist.set_visible(False)
    for ax in figure.axes:
        for other in figure.axes:
            other.set_visible(other is ax)
        ink = ink_of(BytesIO(png(figure)))
        *others, own = sorted((ink & covered(boxes, ink.shape)).sum() for boxes in layout)
        assert own >= ink.sum() - STRAY / 10 and sum(others) <= STRAY, (name, ax.get_title())


@pytest.mark.parametrize(("columns", "rows"), [(1, 1), (2, 1), (3, 1), (2, 2)])
def test_a_figure_is_cut_between_its_panels(columns, rows):
    figure, _ = panels("A title", columns, rows)
    for ax in figure.axes:
        ax.plot([0, 1], label="a line")
        ax.set(xlabel="solves", ylabel="error", title="a panel", yticks=[0, 1])
    figure.axes[-1].twinx().set_yticks([0, 1])
    figure.axes[0].set_title("1.", loc="left")
    figure.axes[0].axvline(figure.axes[0].get_xlim()[1], lw=6, clip_on=False)
    figure.legend(loc="upper left", handles=figure.axes[0].lines)
    png(figure)
    legend, *layout = panel_boxes(figure)
    assert len(layout) == columns * rows and legend[0][0] < 20
    assert_each_panel_holds_its_own(figure, layout)


@pytest.mark.parametrize("name", BOOKS)
def test_each_panel_of_an_explorer_holds_its_own_labels(site, name):
    layouts = [layout for explorer, layout, *_ in figures_of(site, name) if explorer]
    for grid, layout in zip(grids_in(name, sample=True), layouts, strict=True):
        if layout:
            assert_each_panel_holds_its_own(grid.explorer(), layout, grid.name)


@pytest.mark.parametrize("name", ["index.html", *BOOKS])
def test_the_panels_of_every_picture_hold_all_of_it_and_share_nothing(site, name):
    for explorer, layout, first, width in figures_of(site, name):
        assert layout or width != 920, f"{first.name} has no panels: make notebooks"
        for picture in (first.parent.iterdir() if explorer else [first]) if layout else []:
            ink = ink_of(picture)
            holders = sum(covered(boxes, ink.shape).astype(int) for boxes in layout)
            title = np.flatnonzero(~ink[15:].any(axis=1))[0] + 15  # the first empty row below it
            assert (ink & (holders == 0))[title:].sum() <= STRAY, picture
            assert (ink & (holders > 1)).sum() <= STRAY * len(layout), picture


@in_browser
@pytest.mark.parametrize("name", ["index.html", *BOOKS])
def test_every_panel_is_readable_and_has_the_sliders_in_view(site, page, address, name):
    page.goto(address + name)
    figures = page.locator(".cvar-figure").all()
    for figure, (explorer, layout, *_) in zip(figures, figures_of(site, name), strict=True):
        canvases = figure.locator(".cvar-stack canvas").all()
        assert len(canvases) == max(len(layout), 1)
        for canvas, boxes in zip(canvases, layout, strict=False):
            own_width = max(box[2] for box in boxes) - min(box[0] for box in boxes)
            width = canvas.bounding_box()["width"]
            assert width >= 0.7 * own_width
            if width > 390:
                expect(canvas.locator("..").locator("+ p")).to_be_visible()
        if explorer:
            canvases[-1].evaluate("c => c.scrollIntoView({block: 'end', behavior: 'instant'})")
            controls = figure.locator(".cvar-controls")
            expect(controls).to_be_in_viewport(ratio=0.99)
            above = controls.bounding_box()
            assert above["y"] + above["height"] <= canvases[-1].bounding_box()["y"]


@in_browser
def test_the_panels_follow_a_slider(page, address):
    page.goto(address + PAGES[3])
    explorer = page.locator(".cvar-explorer").first
    slider, canvas = explorer.get_by_role("slider").first, explorer.locator("canvas[data-frame]")
    frame, halves = canvas.get_attribute("data-frame"), explorer.locator(".cvar-stack canvas").all()
    assert len(halves) >= 2
    before = [half.evaluate("canvas => canvas.toDataURL()") for half in halves]
    slider.press("ArrowRight" if slider.input_value() == "0" else "ArrowLeft")
    expect(canvas).not_to_have_attribute("data-frame", frame)
    assert [half.evaluate("canvas => canvas.toDataURL()") for half in halves] != before


@in_browser
@pytest.mark.parametrize(
    ("names", "selector"),
    [(["docs/measurements.html"], ".pst-scrollable-table-container"), (PAGES[5:9], ".stream")],
)
def test_a_table_that_is_cut_off_says_so(page, address, names, selector):
    overflow = "box => Math.max(...[box, ...box.querySelectorAll('pre')].map(b => b.scrollWidth))"
    kinds = set()
    for name in names:
        page.goto(address + name)
        for box in page.locator(selector).all():
            cut_off = box.evaluate(overflow) > box.evaluate("box => box.clientWidth") + 2
            hint = box.locator("+ p.cvar-swipe")
            expect(hint).to_have_text("Swipe for the rest.")
            expect(hint).to_be_visible(visible=cut_off)
            kinds.add(cut_off)
    assert kinds == {True, False}


@in_browser
def test_the_list_of_chapters_opens(page, address):
    page.goto(address + "index.html")
    page.locator(".primary-toggle:visible").click()
    page.locator(f".bd-sidebar-primary a[href='{PAGES[2]}']:visible").click()
    expect(page).to_have_url(address + PAGES[2])


@in_browser
def test_the_contents_close_when_an_entry_is_chosen(page, address):
    page.goto(address + PAGES[2])
    page.locator(".secondary-toggle:visible").click()
    entry = page.locator("dialog[open] a").nth(2)
    section = entry.get_attribute("href")
    entry.click()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator(f"{section} > h2")).to_be_in_viewport()
