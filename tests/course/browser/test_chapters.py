"""Every chapter in JupyterLab, in the window of a small laptop."""

import ast

import nbformat
import pytest
from browsers import command
from grids import calls_of, imports, is_readers_own
from playwright.sync_api import expect

from cvar_tutorial.course.chapters import chapters

from .steps import assert_no_errors, pixels

PICTURES = ".jp-OutputArea img"


def assert_formulas_are_typeset(page):
    page.wait_for_function(
        """() => [...document.querySelectorAll('.jp-RenderedMarkdown')].every(cell => {
            const copy = cell.cloneNode(true);
            copy.querySelectorAll('mjx-container, code').forEach(node => node.remove());
            return !/[$\\\\]/.test(copy.textContent);
        })""",
        timeout=60_000,
    )
    assert page.locator("mjx-container").count() > 0
    assert page.locator("mjx-container [style*='color: red']").count() == 0  # an unknown macro


def move_every_control(explorer):
    picture = explorer.locator("canvas[data-frame]")
    controls = explorer.locator(".noUi-handle, .widget-toggle-buttons").all()
    assert controls
    for control in controls:
        frame, before = picture.get_attribute("data-frame"), pixels(explorer)
        if (position := control.get_attribute("aria-valuenow")) is None:
            control.locator("button:not(.mod-active)").first.click()
        else:
            control.press("ArrowLeft" if float(position) > 0 else "ArrowRight")
        expect(picture).not_to_have_attribute("data-frame", frame)
        assert pixels(explorer) != before
        expect(explorer.locator(".cvar-status")).to_be_empty()


@pytest.mark.parametrize("chapter", chapters(), ids=lambda path: path.stem)
def test_chapter(page, open_book, chapter):
    """Of the code, only the imports and the explorers are run here. nbval runs all of it."""
    book = nbformat.read(chapter, 4)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    pictures = sum("image/png" in out.get("data", {}) for cell in cells for out in cell.outputs)
    explorers = 0
    for cell in cells:
        calls = [] if is_readers_own(cell) else calls_of(cell, "explore")
        explorers += len(calls)
        cell.source = "\n".join([*imports(cell), *map(ast.unparse, calls)])
    assert explorers <= pictures
    book.cells = [
        c for c in book.cells if c.source or any("data" in o for o in c.get("outputs", []))
    ]

    open_book(book)
    expect(page.locator(PICTURES)).to_have_count(pictures)
    assert_formulas_are_typeset(page)
    assert_no_errors(page)

    command(page, "notebook:run-all-cells")
    assert_no_errors(page)

    expect(page.locator(".cvar-picture")).to_have_count(explorers)
    # Drawing ahead has tests of its own, and would double the cost of this one.
    page.locator(".cvar-picture").evaluate_all("all => all.forEach(p => p.viewer.lanes = 0)")
    room = page.locator(".jp-Notebook:visible").bounding_box()["height"]
    for explorer in page.locator(".cvar-explorer").all():
        move_every_control(explorer)
        assert explorer.bounding_box()["height"] <= room
    assert_no_errors(page)
    expect(page.locator(f"{PICTURES}:visible")).to_have_count(0)  # no still beside its explorer
