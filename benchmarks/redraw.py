"""Key press to paint in Chromium for every slider: kernel-drawn, in JupyterLab and on the site.

Run `make site` first. Arguments such as 07 pick chapters. Each chapter has a fresh kernel.
--quick needs no site: it times each chapter's first explorer in JupyterLab, on one kernel.
With --log FILE a stopped run goes on where it was, and chapters that are named are done again.

- kernel: the plain way, in which each move has the kernel draw a picture and send it.
- lab, site: after a look of LOOK[way] seconds, PRESSES presses in a row, PACE seconds apart.
- cold: one press with no frame held.
- cell: what an empty cell takes while frames are being drawn ahead.
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import nbformat
import numpy as np
from playwright.sync_api import Browser, Locator, Page

from cvar_tutorial.course.chapters import chapters

ROOT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(ROOT / "tools"), str(ROOT / "tools" / "site")]

import browsers  # noqa: E402
from browsers import command, execute  # noqa: E402
from grids import Grid, grids_of  # noqa: E402

SITE = ROOT / "build" / "site"
LOOK = {"lab": 3.0, "site": 1.0}
PRESSES = 3
PACE = 0.25
WAYS = ("kernel", "lab", "lab cold", "site", "site cold", "cell")
Sample = tuple[str, str, float]  #: the slider, the way, milliseconds
SETUP = """
import ipywidgets
from importlib import import_module
from cvar_tutorial.course import explore
from cvar_tutorial.plotting import png

def kernel_drawn(explorer):
    inputs = {k: c.widget(while_dragging=True) for k, c in explorer.controls.items()}
    image = ipywidgets.Image(value=png(explorer()))
    def redraw(_):
        image.value = png(explorer(**explorer.values_at([w.index for w in inputs.values()])))
    for control in inputs.values():
        control.observe(redraw, "value")
    display(ipywidgets.VBox([*inputs.values(), image]).add_class("kernel-drawn"))
"""
# From the key's own time stamp to the first task after the frame that holds the new picture.
STOPWATCH = """picture => void (window.elapsed = new Promise((resolve, reject) => {
    let start;
    setTimeout(() => reject(new Error("the picture did not change within a minute")), 60000);
    addEventListener("keydown", event => start = event.timeStamp, {capture: true, once: true});
    const stop = () => requestAnimationFrame(() => {
        const {port1, port2} = new MessageChannel();
        port1.onmessage = () => resolve(performance.now() - start);
        port2.postMessage(0);
    });
    if (picture.tagName == "IMG") return picture.addEventListener("load", stop, {once: true});
    const before = picture.dataset.frame;
    const observer = new MutationObserver(() => {
        if (picture.dataset.frame != before) observer.disconnect(), stop();
    });
    observer.observe(picture, {attributeFilter: ["data-frame"]});
}))"""


def press(handle: Locator, picture: Locator, key: str) -> float:
    handle.focus()
    picture.evaluate(STOPWATCH)
    handle.page.keyboard.press(key)
    return handle.page.evaluate("window.elapsed")


def keys_from(position: int, positions: int) -> list[str]:
    """Keys that take a slider toward its far end, turning back if they must."""
    keys = []
    step = 1 if 2 * position < positions else -1
    for _ in range(PRESSES + 1):
        if not 0 <= position + step < positions:
            step = -step
        position += step
        keys.append("ArrowRight" if step > 0 else "ArrowLeft")
    return keys


def sliders(grid: Grid) -> list[tuple[int, str]]:
    """Each slider's place among the controls, and its name."""
    return [
        (axis, f"{grid.name} {name}")
        for axis, (name, control) in enumerate(grid.explorer.controls.items())
        if not isinstance(control.default, str)
    ]


def forget(holder: Locator, way: str) -> None:
    """Drop the frames that are held. On loopback the site's would be back before the next key."""
    halt = json.dumps(way == "site")
    holder.evaluate(f"({{viewer}}) => {{ viewer.halted = {halt}; viewer.forget(); }}")


def held(box: Locator, handles: str, grid: Grid, way: str) -> Iterator[Sample]:
    picture = box.locator("canvas[data-frame]")
    holder = box.locator(".cvar-picture")
    picture.scroll_into_view_if_needed()
    controls = holder.evaluate("({viewer}) => viewer.controls")
    sizes = [len(control["options"]) for control in controls]
    if max(sizes) == 2 < max(map(len, grid.kept)):
        sys.exit(f"The site's {grid.name} is sampled: run make site.")
    for i, (axis, name) in enumerate(sliders(grid)):
        handle = box.locator(handles).nth(i)
        *warm_keys, cold_key = keys_from(controls[axis]["home"], sizes[axis])
        time.sleep(LOOK[way])
        for key in warm_keys:
            yield name, way, press(handle, picture, key)
            time.sleep(PACE)
        forget(holder, way)
        yield name, f"{way} cold", press(handle, picture, cold_key)


def run_in_lab(page: Page, grid: Grid, function: str) -> None:
    command(page, "notebook:clear-all-cell-outputs")
    draw = grid.explorer.draw
    execute(page, f"way = {function}; it = import_module({draw.__module__!r}).{draw.__name__}")
    command(page, "notebook:run-all-cells")


def in_lab(page: Page, grid: Grid) -> Iterator[Sample]:
    run_in_lab(page, grid, "explore")
    box = page.locator(".cvar-explorer")
    yield from held(box, ".noUi-handle", grid, "lab")
    for pause in (0.3, 0.45, 0.6):
        box.dispatch_event("pointermove")  # after a cell, drawing ahead waits for the reader
        time.sleep(pause)
        start = time.perf_counter()
        execute(page, "pass")
        yield grid.name, "cell", 1000 * (time.perf_counter() - start)


def drawn_by_kernel(page: Page, grid: Grid) -> Iterator[Sample]:
    run_in_lab(page, grid, "kernel_drawn")
    box = page.locator(".kernel-drawn")
    page.wait_for_function("document.querySelector('.kernel-drawn img')?.naturalWidth")
    box.locator("img").scroll_into_view_if_needed()
    time.sleep(PACE)
    controls = list(grid.explorer.controls.values())
    for i, (axis, name) in enumerate(sliders(grid)):
        for key in keys_from(controls[axis].home, len(controls[axis].values))[:PRESSES]:
            yield name, "kernel", press(box.locator(".noUi-handle").nth(i), box.locator("img"), key)


def on_site(browser: Browser, book: Path, grids: list[Grid]) -> Iterator[Sample]:
    with (
        browsers.serve(SITE) as address,
        browser.new_page(viewport={"width": 1400, "height": 1000}) as page,
    ):
        page.route("nothing", lambda _: None)  # any route turns the browser's cache off
        page.goto(f"{address}{book.stem}.html")
        page.evaluate("window.MathJax?.startup?.promise.then(() => null)")
        for grid in grids:
            box = page.locator(f"[data-name='{grid.name}']").first
            yield from held(box, "input[type=range]", grid, "site")


def measure(books: list[Path], quick: bool, density: float) -> Iterator[tuple[str, list[Sample]]]:
    with (
        tempfile.TemporaryDirectory() as home,
        browsers.lab(Path(home)) as server,
        browsers.chromium() as browser,
        browsers.lab_page(browser, device_scale_factor=density) as lab,
    ):
        browsers.open_notebook(lab, server, "benchmark.ipynb", ["way(it)"])
        for book in books:
            grids = [grid for cell in grids_of(nbformat.read(book, 4)).values() for grid in cell]
            grids = [grid for grid in grids if sliders(grid) and not grid.code]
            execute(lab, SETUP)
            samples: list[Sample] = []
            if quick:
                for grid in grids[:1]:
                    samples += in_lab(lab, grid)
            else:
                samples += on_site(browser, book, grids)
                for grid in grids:
                    samples += in_lab(lab, grid)
                    samples += drawn_by_kernel(lab, grid)
                lab.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
                browsers.wait_for_kernel(lab)
            yield book.stem, samples


def table(samples: list[Sample]) -> str:
    def cell(way: str, name: str | None, statistic: Callable[..., float]) -> str:
        times = [t for n, w, t in samples if w == way and name in (n, None)]
        return f"{statistic(times):11.0f}" if times else " " * 11

    names = dict.fromkeys(name for name, way, _ in samples if way == "lab")
    rows = [(name, name, np.median) for name in names]
    rows += [(f"median, {len(names)} sliders", None, np.median)]
    rows += [("95th percentile", None, lambda times: np.percentile(times, 95))]
    rows += [("worst", None, np.max), ("samples", None, len)]
    lines = [f"{'milliseconds':38}" + "".join(f"{way:>11}" for way in WAYS)]
    for label, name, statistic in rows:
        lines.append(f"{label:38}" + "".join(cell(way, name, statistic) for way in WAYS))
    most = {"lab": 1000, "site": 1000, "cell": 500}
    lines += [f"slow: {n}, {way}, {t:.0f}" for n, way, t in samples if t > most.get(way, np.inf)]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("chapter", nargs="*")
    parser.add_argument("--log", type=Path, help="keep the samples in this file, and report on all")
    parser.add_argument(
        "--quick", action="store_true", help="each chapter's first explorer, in Lab"
    )
    parser.add_argument("--density", type=float, default=1, help="2 for a high-density screen")
    options = parser.parse_args()
    if not options.quick and not SITE.is_dir():
        sys.exit("There is no site to measure: run make site, or pass --quick.")
    log = json.loads(options.log.read_text()) if options.log and options.log.exists() else {}
    if options.chapter:
        books = [path for path in chapters() if path.name.startswith(tuple(options.chapter))]
    else:
        books = [path for path in chapters() if path.stem not in log]
    for name, samples in measure(books, options.quick, options.density):
        log[name] = samples
        print(name, "measured", file=sys.stderr)
        if options.log:
            options.log.write_text(json.dumps(log))
    print(table([sample for name in sorted(log) for sample in log[name]]))


if __name__ == "__main__":
    main()
