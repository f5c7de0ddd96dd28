"""When frames are drawn, held, dropped and interrupted."""

import pytest
from browsers import KERNEL, command, execute, wait_for, wait_for_kernel
from playwright.sync_api import expect

from .steps import TOY, assert_no_errors, pixels, run_cells, wait_until_all_is_drawn

WIDE = "explore(toy, n=range(200))"
NARROW = "explore(toy, n=range(98, 104))"
LIVE = """
import time
from dataclasses import replace
from cvar_tutorial.course.widgets.explorer import Control, explorer, preview

steps = 10**6

def run(n):
    for step in range(steps):
        report(f"step {step}")
        preview(toy(1000 + step))
        time.sleep(0.1)
    return toy(-1)

explore(replace(explorer(n=Control("n", (1, 2), 2))(toy), live=run))
"""


def test_a_live_run_shows_its_progress_and_is_saved_only_if_it_finishes(page, open_book):
    explorer, _, status = run_cells(page, open_book, TOY + LIVE)
    button, seen = explorer.locator(".cvar-live"), {pixels(explorer)}
    still = page.locator(".jp-OutputArea img")
    saved = still.get_attribute("src")
    button.click()
    expect(status).to_contain_text("step ")
    while len(seen) < 3:  # the picture changes
        expect(button).to_have_text("Stop")
        seen.add(pixels(explorer))
        page.wait_for_timeout(200)
    button.click()
    expect(status).to_have_text("The live run did not finish. Stopped.")
    page.wait_for_timeout(1000)  # by which a picture has come to rest
    assert still.get_attribute("src") == saved

    execute(page, "steps = 1")
    expect(button).to_have_text("Run it live")
    button.click()
    expect(status).to_have_text("The live run has finished.")
    wait_for(explorer, "viewer.onScreen.sharp")
    assert pixels(explorer) not in seen
    expect(still).not_to_have_attribute("src", saved)
    expect(button).to_have_text("Run it live")
    explorer.locator(".noUi-handle").first.press("ArrowLeft")
    expect(status).to_be_empty()


@pytest.mark.parametrize("subshell", [False, True], ids=["main shell", "subshell"])
def test_an_endless_drawing_yields_to_cells_and_interrupts(page, open_book, subshell):
    """With ipykernel 7.1 a subshell's callbacks run in a thread that signals do not reach."""
    if subshell and not page.evaluate(f"{KERNEL}.supportsSubshells"):
        pytest.skip("subshells need ipykernel 7 and JupyterLab 4.4")
    code = TOY.replace("[], set()", "[], {101}") + WIDE
    explorer, canvas, status = run_cells(page, open_book, code, subshell=subshell)
    record = "lambda *_: headers.append(get_ipython().kernel.get_parent()['header'])"
    execute(page, f"picture().on_msg({record})")
    handle = explorer.locator(".noUi-handle")
    while "101" not in execute(page, "print(drawn)"):  # it is begun ahead of the reader
        explorer.dispatch_event("pointermove")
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
    explorer, canvas, status = run_cells(page, open_book, TOY + WIDE)
    handle = explorer.locator(".noUi-handle")
    wait_for(explorer, "viewer.frames.has('110') && viewer.frames.has('100')")
    first = pixels(explorer)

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
    assert execute(page, "print(len(alive(Figure)))") == "0"
    execute(page, "picture().inputs[0].index = 100")
    expect(canvas).to_have_attribute("data-frame", "100")
    assert pixels(explorer) != first
    wait_for(explorer, "viewer.frames.has('100')")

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
    wait_for_kernel(page)


def test_an_unrelated_cell_costs_no_drawing_and_no_frame_outlives_a_change(page, open_book):
    change = "def change():\n    global word\n    word = 'changed unseen'\n"
    count = "count = lambda: print(len(drawn))\n"
    explorer, canvas, _ = run_cells(page, open_book, TOY + change + count + NARROW)
    wait_until_all_is_drawn(explorer)
    old, before = pixels(explorer), execute(page, "count()")
    execute(page, "1 + 1")
    page.wait_for_timeout(1500)  # a slow machine could only hide a fault, not invent one
    assert execute(page, "count()") == before

    execute(page, "word = 'new'")  # names a variable of the function, so it is redrawn at once
    page.wait_for_function("([c, old]) => c.toDataURL() != old", arg=[canvas.element_handle(), old])
    new = pixels(explorer)
    assert int(execute(page, "count()")) == int(before) + 1

    execute(page, "change()")  # does not, so it is redrawn when the reader comes back
    wait_for(explorer, "viewer.asleep && viewer.frames.size == 0")
    explorer.hover()
    wait_until_all_is_drawn(explorer)
    page.wait_for_function("([c, old]) => c.toDataURL() != old", arg=[canvas.element_handle(), new])


def test_running_a_cell_again_or_deleting_it_closes_its_widgets(page, open_book):
    count = "import ipywidgets; print(len(ipywidgets.widgets.widget._instances))"
    none = int(execute(page, count))
    run_cells(page, open_book, TOY, NARROW)
    one = int(execute(page, count))
    pictures = execute(page, "print(len(alive(Picture)))")
    for _ in range(3):
        command(page, "notebook:run-cell")
    assert int(execute(page, count)) == one > none
    expect(page.locator(".cvar-explorer canvas[data-frame]")).to_be_visible()
    assert execute(page, "print(len(alive(Picture)))") == pictures
    command(page, "notebook:delete-cell")
    command(page, "notebook:run-cell")  # with which JupyterLab tells the kernel
    assert int(execute(page, count)) == none
