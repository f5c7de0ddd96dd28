"""How an explorer looks and sounds: the reader's style, screen, theme and screen reader."""

from base64 import b64decode
from io import BytesIO

from browsers import execute, wait_for
from PIL import Image
from playwright.sync_api import expect

from .steps import LAPTOP, TOY, assert_no_errors, pixels, run_cells, wait_until_all_is_drawn

PYPLOT = """
import time
import matplotlib.pyplot as plt
import numpy as np
from cvar_tutorial.course import explore

style = ["dark_background", {"savefig.transparent": True}]

def draw(a=0.3, kind="cos"):
    plt.figure(figsize=(3, 1.5), dpi=100)
    time.sleep(0.05)  # for messages from the slider to arrive in the middle of a drawing
    x = np.linspace(0, 6)
    plt.plot(x, a * getattr(np, kind)(x))
    plt.ylim(-1, 1)
    plt.show()
    return plt.gcf()

with plt.style.context(style):
    explore(draw, a=np.linspace(0, 1, 11), kind=["sin", "cos"])
"""
COURSE_STYLE = """
from cvar_tutorial.course import explore, panels, show
explore(lambda n: panels(str(n))[0], n=[1, 2])
show(panels("a still")[0])
"""


def image_of(data_url):
    return Image.open(BytesIO(b64decode(data_url.rpartition(",")[2]))).convert("RGBA")


def test_a_readers_pyplot_function_in_their_own_style(page, open_book):
    explorer, canvas, _ = run_cells(page, open_book, PYPLOT, subshell=True)
    handle = explorer.get_by_role("slider", name="a", exact=True)
    expect(handle).to_have_attribute("aria-valuetext", "0.3")
    expect(explorer.get_by_role("button", pressed=True)).to_have_text("cos")
    assert explorer.locator(".slider-container").bounding_box()["width"] == 180
    for _ in range(5):
        handle.press("ArrowRight")
    explorer.get_by_role("group", name="kind").get_by_text("sin").click()
    expect(canvas).to_have_attribute("data-frame", "8-0")
    expect(handle).to_have_attribute("aria-valuetext", "0.8")
    expect(explorer.get_by_role("button", pressed=True)).to_have_text("sin")
    expect(canvas).to_have_attribute("aria-label", "Draw (a: 0.8, kind: sin)")

    after = "print(plt.get_fignums(), plt.rcParams['figure.facecolor'])"
    assert execute(page, after) == "[] white"
    expected = execute(
        page,
        "from base64 import b64encode; from cvar_tutorial.plotting import png\n"
        "from unittest.mock import patch\n"
        "with patch.object(plt, 'show'), plt.style.context(style):\n"
        "    print(b64encode(png(draw(0.8, 'sin'))).decode())\n"
        "plt.close()",
    )
    shown = image_of(pixels(explorer))
    assert shown.tobytes() == image_of(expected).tobytes()
    assert shown.getpixel((0, 0)) == (0, 0, 0, 255)
    expect(page.locator(".jp-OutputArea img")).to_have_count(1)  # the still, and no stray figure
    assert_no_errors(page)


def test_a_value_typed_beside_a_slider_is_applied(page, open_book):
    explorer, canvas, status = run_cells(page, open_book, TOY + "explore(toy, n=[0, 100, 300])")
    field = explorer.locator(".widget-readout")
    expect(field).to_have_attribute("tabindex", "-1")
    for typed, key, value, frame, remark in [
        ("3e2", "Enter", "300", "2", ""),
        ("", "Enter", "300", "2", 'n has no value "". It is set to 300.'),
        ("120", "Tab", "100", "1", 'n has no value "120". It is set to 100.'),
        ("0", "Enter", "0", "0", ""),
    ]:
        field.fill(typed)
        field.press(key)
        expect(canvas).to_have_attribute("data-frame", frame)
        expect(status).to_have_text(remark)
        expect(field).to_have_text(value)
        expect(explorer.get_by_role("slider")).to_have_attribute("aria-valuetext", value)


def test_only_a_picture_at_rest_on_a_dense_screen_is_drawn_sharp(page, open_book):
    explorer, canvas, _ = run_cells(page, open_book, TOY + "explore(toy, n=range(98, 104))")
    handle = explorer.get_by_role("slider")
    sharp_keys = "p => [...p.viewer.frames.keys()].filter(key => key.includes('@'))"
    wait_until_all_is_drawn(explorer)
    assert explorer.locator(".cvar-picture").evaluate(sharp_keys) == []

    screen = page.context.new_cdp_session(page)
    screen.send(
        "Emulation.setDeviceMetricsOverride", LAPTOP | dict(deviceScaleFactor=2, mobile=False)
    )
    try:
        handle.press("ArrowRight")
        expect(canvas).to_have_attribute("data-frame", "3")
        wait_for(explorer, "viewer.canvas.width == 600 && viewer.canvas.clientWidth == 300")
        wait_until_all_is_drawn(explorer)
        # Frame 2 was at rest too, on the dense screen, until the key was pressed.
        assert set(explorer.locator(".cvar-picture").evaluate(sharp_keys)) - {"2@2"} == {"3@2"}
        expect(canvas).to_have_attribute("width", "600")
    finally:
        screen.send(
            "Emulation.setDeviceMetricsOverride", LAPTOP | dict(deviceScaleFactor=1, mobile=False)
        )


def test_stills_are_sharp_and_a_dark_theme_dims_the_courses_pictures(page, open_book):
    _, canvas, _ = run_cells(page, open_book, COURSE_STYLE)
    still = page.locator(".jp-OutputArea img:visible")
    assert still.evaluate("async i => (await i.decode(), [i.naturalWidth, i.width])") == [1840, 920]

    def background(picture):
        return Image.open(BytesIO(picture.screenshot())).convert("L").getpixel((10, 100))

    def use_theme(name):
        command = "theme => jupyterapp.commands.execute('apputils:change-theme', {theme})"
        page.evaluate(command, name)
        expect(page.locator("body")).to_have_attribute("data-jp-theme-name", name)
        expect(page.locator("#jupyterlab-splash")).to_have_count(0)

    assert background(canvas) == background(still) == 255
    use_theme("JupyterLab Dark")
    try:
        assert 150 < background(canvas) == background(still) < 200
    finally:
        use_theme("JupyterLab Light")
