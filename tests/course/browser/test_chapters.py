"""Every chapter in JupyterLab, in the window of a small laptop."""

import ast
import re
import shutil

import nbformat
import pytest
from browsers import PATIENCE, command, lab_page, open_notebook
from cells import calls_of, imports, is_in_package
from playwright.sync_api import expect

from cvar_tutorial.course.chapters import chapters

from .steps import LAPTOP, assert_no_errors

PICTURES = ".jp-OutputArea img"
# In the page, this costs far less than through Playwright.
MOVE_FIRST_CONTROL = """async box => {
    const {viewer} = box.querySelector(".cvar-picture");
    const control = box.firstElementChild.firstElementChild;
    const handle = control.querySelector(".noUi-handle");
    const key = viewer.at[0] > 0 ? "ArrowLeft" : "ArrowRight";
    const before = viewer.key;
    if (handle) handle.dispatchEvent(new KeyboardEvent("keydown", {key}));
    else control.querySelector("button:not(.mod-active)").click();
    for (let waited = 0; viewer.key == before || viewer.shown != viewer.key; waited += 50) {
        if (viewer.errors.has(viewer.key)) throw new Error(viewer.errors.get(viewer.key));
        if (waited > PATIENCE) throw new Error(`${viewer.settings}: no new picture`);
        await new Promise(resolve => setTimeout(resolve, 50));
    }
    return viewer.canvas.dataset.frame != before;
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


def test_the_first_slider_works_for_a_reader_who_does_what_the_note_says(browser, server):
    chapter = chapters()[5]
    shutil.copy(chapter, server["root_dir"])
    with lab_page(browser, viewport=LAPTOP) as page:
        open_notebook(page, server, chapter.name)
        note = page.locator(".cvar-note").first.inner_text()
        steps = re.search(r"click the picture, choose (.+) ▸ (.+), then press (\S+)\.", note)
        assert steps, note
        menu, entry, keys = steps.groups()
        page.locator(".jp-OutputArea:has(.cvar-note) img").first.click()
        page.get_by_role("menuitem", name=menu, exact=True).click()
        page.locator(".lm-Menu").get_by_text(entry, exact=True).click()
        page.keyboard.press(keys.replace("Ctrl", "Control"))
        explorer = page.locator(".cvar-explorer:has(.cvar-ready)")
        expect(explorer.get_by_role("slider").first).to_be_in_viewport()
        assert explorer.evaluate(MOVE_FIRST_CONTROL)
        assert_no_errors(page)
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")


@pytest.mark.parametrize("chapter", chapters(), ids=lambda path: path.stem)
def test_chapter(page, open_book, chapter):
    """Of the code, only the imports and the explorers are run here. nbval runs all of it.

    test_explorers.py draws each explorer at the ends of all its controls.
    """
    book = nbformat.read(chapter, 4)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    pictures = sum("image/png" in out.get("data", {}) for cell in cells for out in cell.outputs)
    explorers = 0
    for i, cell in enumerate(cells):
        calls = [call for call in calls_of(cell, "explore") if is_in_package(cells[: i + 1], call)]
        explorers += len(calls)
        cell.source = "\n".join([imports([cell]), *map(ast.unparse, calls)]).strip()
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
    # Drawing ahead and saving have tests of their own, and would double the cost of this one.
    page.locator(".cvar-picture").evaluate_all(
        "all => all.forEach(p => Object.assign(p.viewer, {lanes: 0, rested: null}))"
    )
    expect(page.locator(".cvar-ready:visible")).to_have_count(explorers)
    room = page.locator(".jp-Notebook:visible").bounding_box()["height"]
    for explorer in page.locator(".cvar-explorer").all():
        assert explorer.evaluate(MOVE_FIRST_CONTROL)
        assert 100 < explorer.bounding_box()["height"] <= room
    assert_no_errors(page)
    expect(page.locator(f"{PICTURES}:visible")).to_have_count(0)  # no still beside its explorer
