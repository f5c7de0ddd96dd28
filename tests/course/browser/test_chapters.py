"""Every chapter in JupyterLab, in the window of a small laptop."""

import ast
from itertools import pairwise

import nbformat
import pytest
from browsers import PATIENCE, command
from grids import calls_of, imports, is_readers_own
from playwright.sync_api import expect

from cvar_tutorial.course.chapters import chapters

from .steps import assert_no_errors

PICTURES = ".jp-OutputArea img"
# In the page, this costs far less than through Playwright. It returns a digest of the new picture.
MOVE = """async (box, axis) => {
    const {viewer} = box.querySelector(".cvar-picture");
    const control = box.firstElementChild.children[axis];
    const handle = control.querySelector(".noUi-handle");
    const key = viewer.at[axis] > 0 ? "ArrowLeft" : "ArrowRight";
    const before = viewer.key;
    if (handle) handle.dispatchEvent(new KeyboardEvent("keydown", {key}));
    else control.querySelector("button:not(.mod-active)").click();
    for (let waited = 0; viewer.key == before || viewer.shown != viewer.key; waited += 50) {
        if (viewer.errors.has(viewer.key)) throw new Error(viewer.errors.get(viewer.key));
        if (waited > PATIENCE) throw new Error(`${viewer.settings}: no new picture`);
        await new Promise(resolve => setTimeout(resolve, 50));
    }
    const digest = await crypto.subtle.digest("SHA-256", await viewer.onScreen.blob.arrayBuffer());
    return new Uint8Array(digest).join();
}""".replace("PATIENCE", str(PATIENCE))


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
    """The first one moves twice, because the first picture differs from any frame in its size."""
    count = explorer.evaluate("box => box.querySelector('.cvar-picture').viewer.controls.length")
    pictures = [explorer.evaluate(MOVE, axis) for axis in [0, *range(count)]]
    assert all(before != after for before, after in pairwise(pictures))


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
    expect(page.locator(".cvar-ready:visible")).to_have_count(explorers)
    room = page.locator(".jp-Notebook:visible").bounding_box()["height"]
    for explorer in page.locator(".cvar-explorer").all():
        move_every_control(explorer)
        assert 100 < explorer.bounding_box()["height"] <= room
    assert_no_errors(page)
    expect(page.locator(f"{PICTURES}:visible")).to_have_count(0)  # no still beside its explorer
