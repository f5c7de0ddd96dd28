"""A notebook keeps its picture when it is reloaded, reopened or exported, or lacks anywidget."""

import json
import subprocess
import sys
from pathlib import Path

import browsers
import nbformat
from browsers import command, open_notebook
from playwright.sync_api import expect

from .steps import TOY, run_all, run_cells

CODE = TOY + "explore(toy, n=range(98, 104))"
SAME_PIXELS = """async ([image, url]) => {
    await image.decode();
    const canvas = document.createElement("canvas");
    Object.assign(canvas, {width: image.naturalWidth, height: image.naturalHeight});
    canvas.getContext("2d").drawImage(image, 0, 0);
    return canvas.toDataURL() == url;
}"""


def move_to(page, n):
    """Press the key once, and wait for the still to follow. Returns what the reader sees."""
    slider = page.get_by_role("slider", name="n", exact=True)
    slider.press("ArrowRight")
    expect(page.locator(".cvar-note")).to_contain_text(f"(n: {n})")
    expect(slider).to_be_focused()
    expect(page.locator(".jp-OutputArea :is(img, .cvar-note):visible")).to_have_count(0)
    return page.locator(".cvar-explorer canvas").evaluate("canvas => canvas.toDataURL()")


def assert_still_shows(page, picture):
    still = page.locator(".jp-OutputArea img")
    assert page.evaluate(SAME_PIXELS, [still.element_handle(), picture])


def assert_only_the_still_is_visible(page, n):
    expect(page.locator(".jp-OutputArea img")).to_be_visible()
    visible = page.locator(".jp-OutputArea").inner_text().strip()
    assert visible.startswith(f"A still picture (n: {n})") and visible.endswith("anywidget.")


def test_a_reload_keeps_the_sliders_and_reopening_shows_the_last_picture(browser, server):
    with browsers.lab_page(browser) as page:
        open_notebook(page, server, "saved.ipynb", [CODE])
        run_all(page)
        move_to(page, 101)
        command(page, "docmanager:save")

        open_notebook(page, server, "saved.ipynb")
        expect(page.locator(".cvar-explorer canvas")).to_have_attribute("data-frame", "3")
        last = move_to(page, 102)
        command(page, "docmanager:save")

        page.evaluate("""async () => {
            const panel = jupyterapp.shell.currentWidget;
            await panel.sessionContext.shutdown();
            panel.dispose();
        }""")
        page.evaluate(
            "() => void jupyterapp.commands.execute('docmanager:open', {path: 'saved.ipynb'})"
        )
        expect(page.get_by_text("model not found")).to_be_attached()
        assert_only_the_still_is_visible(page, 102)
        assert_still_shows(page, last)


def test_the_kernel_updates_the_still_where_the_document_is_out_of_reach(page, open_book):
    run_cells(page, open_book, CODE)
    page.evaluate("""() => Object.defineProperty(
        jupyterapp.shell.currentWidget.model.cells, Symbol.iterator, {value: () => [].values()})""")
    picture = move_to(page, 101)
    page.wait_for_function("document.querySelector('.jp-OutputArea img').naturalWidth == 300")
    assert_still_shows(page, picture)


def test_a_server_without_anywidget_shows_the_picture_and_names_the_cause(browser, server):
    config = Path(server["root_dir"]).parent / "config" / "labconfig" / "page_config.json"
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text(json.dumps({"disabledExtensions": {"anywidget": True}}))
    try:
        with browsers.lab_page(browser) as page:
            open_notebook(page, server, "no extension.ipynb", [CODE])
            command(page, "notebook:run-all-cells")
            expect(page.locator(".jupyter-widgets-error-widget")).to_be_attached()
            assert_only_the_still_is_visible(page, 100)
    finally:
        config.unlink()


def test_an_export_to_html_shows_the_picture(browser, tmp_path):
    nbformat.write(browsers.notebook([CODE]), tmp_path / "export.ipynb")
    export = [sys.executable, "-m", "nbconvert", "--execute", "--to", "html", "export.ipynb"]
    subprocess.run(export, cwd=tmp_path, check=True, capture_output=True)
    with browser.new_page() as page:
        page.route("http*://**", lambda route: route.abort())  # the template links to scripts
        page.goto((tmp_path / "export.html").as_uri())
        assert_only_the_still_is_visible(page, 100)
        assert page.locator(".jp-OutputArea img").evaluate("image => image.naturalWidth") == 600
