"""Every chapter in real JupyterLab, started the way a reader starts it."""

import ast
import os
from contextlib import ExitStack
from pathlib import Path

import browsers
import nbformat
import pytest
from browsers import KERNEL, command, execute, open_notebook, wait_for
from grids import arguments, imports
from playwright.sync_api import expect

from cvar_tutorial.course.chapters import WIDGET_VIEW, chapters

pytestmark = pytest.mark.skipif(
    not browsers.BROWSER and not os.environ.get("REQUIRE_BROWSER"),
    reason=f"browser test skipped: {browsers.NO_BROWSER}",
)
PICTURES = ".jp-OutputArea :is(img, canvas[data-frame])"
expect.set_options(timeout=browsers.PATIENCE)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with browsers.lab(tmp_path_factory.mktemp("lab")) as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    with browsers.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def page(browser, server):
    """One page and one kernel serve every test: starting them is the slow part."""
    with browsers.lab_page(browser, server) as page:
        open_notebook(page, server, "first.ipynb", ["pass"])
        yield page


@pytest.fixture
def open_book(request, page, server):
    def opened(book):
        nbformat.write(book, path)
        stack.enter_context(browsers.beside(page, path.name))
        return path

    path = Path(server["root_dir"]) / f"{request.node.name}.ipynb"
    with ExitStack() as stack:
        yield opened
    execute(page, "import ipywidgets; ipywidgets.Widget.close_all()")


def assert_no_errors(page):
    for selector in ("[data-mime-type='application/vnd.jupyter.stderr']", "mjx-merror"):
        assert page.locator(selector).all_inner_texts() == []
    for text in ("Error displaying widget", "Loading widget", "Not redrawn"):
        assert page.locator(".jp-OutputArea").get_by_text(text).count() == 0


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


def pixels(explorer):
    return explorer.locator("canvas").evaluate("canvas => canvas.toDataURL()")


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


def test_the_server_opens_chapter_00_on_loopback_behind_a_token(browser, server):
    assert server["hostname"] in ("localhost", "127.0.0.1") and len(server["token"]) > 30
    with browser.new_context() as context:
        assert context.request.get(f"{server['url']}api/contents").status == 403
        landing = context.request.get(server["url"], params={"token": server["token"]})
        assert landing.ok and f"/lab/tree/{chapters()[0].name}" in landing.url


@pytest.mark.parametrize("chapter", chapters(), ids=lambda path: path.stem)
def test_chapter(page, server, open_book, chapter):
    """Of the code, only the imports and the explorers are run here. nbval runs all of it."""
    book = nbformat.read(chapter, 4)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    pictures = sum("image/png" in out.get("data", {}) for cell in cells for out in cell.outputs)
    explorers = sum(cell.source.count("explore(") for cell in cells)
    assert explorers <= pictures
    for cell in cells:
        calls = [f"explore({ast.unparse(name)})" for name in arguments(cell, "explore")]
        cell.source = "\n".join(imports(cell) + calls)
    book.cells = [
        c for c in book.cells if c.source or any("data" in o for o in c.get("outputs", []))
    ]

    path = open_book(book)
    expect(page.locator(PICTURES)).to_have_count(pictures)
    assert_formulas_are_typeset(page)
    assert_no_errors(page)

    command(page, "notebook:run-all-cells")

    expect(page.locator(".cvar-picture")).to_have_count(explorers)
    # Drawing ahead has tests of its own, below, and would double the cost of this one.
    page.locator(".cvar-picture").evaluate_all("all => all.forEach(p => p.viewer.lanes = 0)")
    for explorer in page.locator(".cvar-explorer").all():
        move_every_control(explorer)
    assert_no_errors(page)

    command(page, "docmanager:save")
    saved = [o.get("data", {}) for c in nbformat.read(path, 4).cells for o in c.get("outputs", [])]
    assert sum("image/png" in data for data in saved) == explorers
    assert not any(WIDGET_VIEW in data for data in saved)


TOY = """
import gc
import numpy as np
from cvar_tutorial.course import explore, panels
from cvar_tutorial.course.explorer import Control, Figure, Picture, explorer, report

word, drawn, stuck, spinning, headers = "old", [], set(), set(), []

def alive():
    gc.collect()
    return gc.get_objects()

def picture():
    return next(o for o in alive() if issubclass(type(o), Picture) and o.comm)

@explorer(n=Control("n", range(200), 100))
def toy(n):
    drawn.append(n)
    if n == 97:
        raise ValueError("no <luck>")
    try:
        while n in stuck:
            if n not in spinning:
                report("half way")
            spinning.add(n)
            np.ones(1000).sum()
    finally:
        spinning.discard(n)
    figure, ax = panels(f"{word} {n}", columns=1)
    figure.set_size_inches(3, 1.5)
    return figure

explore(toy)
picture().on_msg(lambda *_: headers.append(get_ipython().kernel.get_parent()["header"]))
"""


def run_one(page, open_book, code, subshell=False):
    open_book(browsers.notebook([code]))
    page.evaluate(
        """mode => { for (const panel of jupyterapp.shell.widgets("main"))
            if (panel.sessionContext) panel.sessionContext.session.kernel.commsOverSubshells = mode;
        }""",
        "perCommTarget" if subshell else "disabled",
    )
    command(page, "notebook:run-all-cells")
    explorer = page.locator(".cvar-explorer")
    expect(explorer.locator("canvas[data-frame]")).to_be_visible()
    return explorer, explorer.locator("canvas"), explorer.locator(".cvar-status")


def test_the_race_runs_live_and_can_be_stopped(page, open_book):
    code = "from cvar_tutorial.course import explore\nfrom cvar_tutorial.course.figures import race"
    explorer, _, status = run_one(page, open_book, f"{code}\nexplore(race.live_race)")
    button, seen = explorer.locator(".cvar-live"), {pixels(explorer)}
    execute(page, "race.LIVE_BUDGET = 10**7")
    button.click()
    expect(status).to_contain_text("Algorithm 2: ")
    while len(seen) < 3:  # the curves grow
        expect(button).to_have_text("Stop")
        seen.add(pixels(explorer))
        page.wait_for_timeout(200)
    button.click()
    expect(status).to_have_text("The live run did not finish. Stopped.")

    execute(page, "race.LIVE_BUDGET = 200")
    expect(button).to_have_text("Run it live")
    button.click()
    expect(status).to_have_text("The live run has finished.")
    assert pixels(explorer) not in seen
    expect(button).to_have_text("Run it live")
    explorer.locator(".noUi-handle").first.press("ArrowLeft")
    expect(status).to_be_empty()


@pytest.mark.parametrize("subshell", [False, True], ids=["main shell", "subshell"])
def test_an_endless_drawing_yields_to_cells_and_interrupts(page, open_book, subshell):
    """With ipykernel 7.1 a subshell's callbacks run in a thread that signals do not reach."""
    if subshell and not page.evaluate(f"{KERNEL}.supportsSubshells"):
        pytest.skip("subshells need ipykernel 7 and JupyterLab 4.4")
    code = TOY.replace("[], set()", "[], {101}")
    explorer, canvas, status = run_one(page, open_book, code, subshell)
    handle = explorer.locator(".noUi-handle")
    while "101" not in execute(page, "print(drawn)"):  # it is begun ahead of the reader
        page.wait_for_timeout(500)
    assert execute(page, "import time; time.sleep(1); print(spinning)") == "set()"

    handle.press("ArrowRight")
    expect(status).to_contain_text("Out of date")
    execute(page, "pass")  # and is begun again after a cell
    expect(status).to_have_text("Out of date: half way")
    command(page, "notebook:interrupt-kernel")
    expect(status).to_have_text("Not redrawn, so the picture is out of date. Interrupted.")
    expect(canvas).to_have_attribute("data-frame", "100")

    assert execute(page, "print(bool(headers[-1].get('subshell_id')))") == str(subshell)
    execute(page, "stuck.clear()")
    for _ in range(4):
        handle.press("ArrowLeft")
    expect(status).to_contain_text("out of date. ValueError('no <luck>')")
    handle.press("ArrowLeft")
    expect(canvas).to_have_attribute("data-frame", "96")
    expect(status).to_be_empty()
    assert_no_errors(page)


def test_the_browser_holds_nearby_frames_until_the_code_can_have_changed(page, open_book):
    explorer, canvas, status = run_one(page, open_book, TOY)
    handle, first = explorer.locator(".noUi-handle"), pixels(explorer)
    wait_for(explorer, "viewer.frames.has('110') && viewer.frames.has('100')")

    # With the kernel held by a cell, the picture still follows the keys, and a drag.
    page.evaluate("""() => void jupyterapp.shell.currentWidget.sessionContext.session.kernel
        .requestExecute({code: "word = 'new'\\nwhile True: pass", stop_on_error: false})""")
    handle.press("ArrowRight")
    expect(canvas).to_have_attribute("data-frame", "101")
    handle.hover()
    page.mouse.down()
    box = handle.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2 + 3, box["y"] + box["height"] / 2)
    wait_for(explorer, "viewer.shown > 101 && viewer.shown == viewer.key")
    expect(status).to_be_empty()
    page.mouse.move(box["x"] + 500, box["y"])
    page.mouse.up()
    expect(status).to_contain_text("Out of date")

    command(page, "notebook:interrupt-kernel")
    expect(canvas).to_have_attribute("data-frame", "199")
    expect(status).to_be_empty()
    assert not explorer.locator(".cvar-picture").evaluate("p => p.viewer.frames.has('100')")
    assert execute(page, "print(sum(type(o) is Figure for o in alive()))") == "0"
    execute(page, "picture().inputs[0].value = 100")
    expect(canvas).to_have_attribute("data-frame", "100")
    assert pixels(explorer) != first

    # Memory: offered every frame, it keeps some, and decodes a few.
    held = explorer.locator(".cvar-picture").evaluate("""({viewer}) => {
        const {blob} = viewer.frames.get('100');
        for (let n = 0; n < 200; n++) viewer.receive(String(n), blob);
        const frames = [...viewer.frames.values()];
        return [frames.length, frames.filter(frame => frame.bitmap).length];
    }""")
    assert held == [120, 10]

    page.evaluate("""() => [...jupyterapp.shell.widgets("main")]
        .find(panel => panel.title.label == "first.ipynb").sessionContext.restartKernel()""")
    wait_for(explorer, "viewer.frames.size == 0")
