"""What the browser tests do and look at again and again."""

import browsers
from playwright.sync_api import expect

LAPTOP = {"width": 1366, "height": 768}
TOY = """
import gc
import numpy as np
from matplotlib.figure import Figure
from cvar_tutorial.course import explore, panels
from cvar_tutorial.course.widgets.explorer import report
from cvar_tutorial.course.widgets.picture import Picture

word, drawn, stuck, spinning, headers = "old", [], set(), set(), []

def alive(kind):
    gc.collect()
    return [o for o in gc.get_objects() if issubclass(type(o), kind)]

def picture():
    return next(o for o in alive(Picture) if o.comm)

def toy(n=100):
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
    figure = Figure(figsize=(3, 1), dpi=100)
    figure.suptitle(f"{word} {n}")
    return figure
"""


def run_cells(page, open_book, *cells, subshell=False):
    """Run a notebook that shows one explorer. Returns it, its canvas and its status line."""
    open_book(browsers.notebook(list(cells)))
    page.evaluate(
        """mode => { for (const panel of jupyterapp.shell.widgets("main"))
            if (panel.sessionContext) panel.sessionContext.session.kernel.commsOverSubshells = mode;
        }""",
        "perCommTarget" if subshell else "disabled",
    )
    return run_all(page)


def run_all(page):
    browsers.command(page, "notebook:run-all-cells")
    explorer = page.locator(".cvar-explorer")
    expect(explorer.locator("canvas[data-frame]")).to_be_visible()
    explorer.scroll_into_view_if_needed()
    return explorer, explorer.locator("canvas"), explorer.locator(".cvar-status")


def assert_no_errors(page):
    for selector in ("[data-mime-type='application/vnd.jupyter.stderr']", "mjx-merror"):
        assert page.locator(selector).all_inner_texts() == []
    for text in ("Error displaying widget", "Loading widget", "Not redrawn"):
        assert page.locator(".jp-OutputArea").get_by_text(text).count() == 0


def pixels(explorer):
    return explorer.locator("canvas").evaluate("canvas => canvas.toDataURL()")


def wait_until_all_is_drawn(explorer):
    held = "viewer.wanted().every(key => viewer.frames.has(key))"
    painted = "[...viewer.frames.values()].some(frame => frame.blob == viewer.onScreen.blob)"
    browsers.wait_for(explorer, f"viewer.resting && {held} && {painted}")
